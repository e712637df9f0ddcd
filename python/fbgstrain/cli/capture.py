"""Save an instrument's sweep, or the average of several, as a reference."""

import argparse
from contextlib import closing
from itertools import islice

from tqdm import tqdm

from .._util.checks import count
from ..files import read_sweeps, saving
from ..files.writing import refuse_overwrite
from ..workflows.capture import average, save_reference
from . import inputs, output


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "address", help="such as hyperion://HOST; every channel is saved unless one is given"
    )
    parser.add_argument("-o", "--output", required=True, metavar="FILE", help="a .csv or .npz file")
    parser.add_argument("--average", type=int, default=1, metavar="N", help="sweeps (default: 1)")
    inputs.add_reading(parser)


def run(arguments: argparse.Namespace) -> int:
    total, path = count("average", arguments.average), arguments.output
    saving.check_name(path)
    refuse_overwrite([path], [arguments.address])
    options = inputs.keywords(arguments)
    transmission = bool(options.pop("transmission"))
    with closing(read_sweeps(arguments.address, **options)) as sweeps:  # type: ignore[type-var]
        counted = tqdm(
            islice(sweeps, total), total=total, unit="sweep", disable=None, delay=0.5, leave=False
        )
        spectra, time = average(arguments.address, counted, transmission=transmission)
    save_reference(path, spectra, time)
    print(output.printable(f"Wrote {path}: {', '.join(spectra)}"))
    return 0
