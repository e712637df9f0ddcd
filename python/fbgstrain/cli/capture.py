"""Save an instrument's sweep, or the average of several, as a reference."""

import argparse
from contextlib import closing
from itertools import islice

from .._util.checks import count
from ..files import read_sweeps, saving
from ..files.writing import refuse_overwrite
from ..workflows.capture import average, save_reference
from . import inputs, output


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("address", help="such as hyperion://HOST; all channels are saved unless --channel is given")
    add("-o", "--output", required=True, metavar="FILE", help="the .csv or .npz file to write")
    add("--average", type=int, default=1, metavar="N", help="average N sweeps (default: 1)")
    inputs.add_reading(parser)


def run(arguments: argparse.Namespace) -> int:
    total, path = count("average", arguments.average), arguments.output
    saving.check_name(path)
    refuse_overwrite([path], [arguments.address])
    options = inputs.keywords(arguments)
    transmission = bool(options.pop("transmission"))
    with closing(read_sweeps(arguments.address, **options)) as sweeps:  # type: ignore[type-var]
        counted = output.progress(total, "sweep", islice(sweeps, total))
        spectra, time = average(arguments.address, counted, transmission=transmission)
    save_reference(path, spectra, time)
    print(output.printable(f"Wrote {path}: {', '.join(spectra)}"))
    return 0
