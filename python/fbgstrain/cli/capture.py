"""Save an instrument's sweep, or the average of several, as a reference."""

import argparse
from contextlib import closing
from itertools import chain, islice

from .._util.checks import count
from ..errors import InputError
from ..files import read_sweeps, saving
from ..files.writing import refuse_overwrite
from ..frames import Peaks, first_frame
from ..workflows import capture, peak_capture
from . import inputs, output


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    source = "such as hyperion://HOST or hyperion://HOST?peaks=1, or a log"
    add("address", help=f"{source}; all channels are saved unless --channel is given")
    add("-o", "--output", required=True, metavar="FILE", help="a .csv file, or .npz for spectra")
    add("--average", type=int, default=1, metavar="N", help="average N sweeps (default: 1)")
    inputs.add_reading(parser)


def run(arguments: argparse.Namespace) -> int:
    total, path = count("average", arguments.average), arguments.output
    saving.check_name(path)
    refuse_overwrite([path], [arguments.address])
    options = inputs.keywords(arguments)
    transmission = bool(options.pop("transmission"))
    with closing(read_sweeps(arguments.address, **options)) as sweeps:  # type: ignore[type-var]
        first = next(sweeps)
        counted = output.progress(total, "sweep", islice(chain([first], sweeps), total))
        if not isinstance(first_frame(first), Peaks):
            spectra, time = capture.average(arguments.address, counted, transmission=transmission)
            capture.save_reference(path, spectra, time)
            saved = list(spectra)
        elif transmission:
            raise InputError(f"{arguments.address}: gives peaks; leave out --transmission")
        else:
            peak_capture.check_name(path)
            peaks, time = peak_capture.average(arguments.address, counted)
            peak_capture.save_reference(path, peaks, time)
            saved = [f"{len(row)} peak(s) on {name}" for name, row in peaks.items() if len(row)]
    print(output.printable(f"Wrote {path}: {', '.join(saved)}"))
    return 0
