"""The part of `simulate` that takes finite-element exports."""

import argparse
import os

from .. import fem
from ..errors import InputError
from ..files.writing import refuse_overwrite
from ..grating import Grating
from ..simulation.interrogator import Scanner
from ..spectrum import Spectrum
from ..workflows.load_steps import LoadSteps, targets_in
from . import inputs, output

_UNITS = ("length_unit", "stress_unit", "temperature_unit")
# The options of `simulate` that apply only with `--fem`.
OPTIONS = ("position_mm", *_UNITS, "host_expansion_per_k", "style")
_NUMBERS = ("bragg_nm", "true_microstrain", "peak", "ours", "uncertainty", "transverse", "flags")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("finite elements, in place of the load").add_argument
    add("--fem", nargs="+", metavar="EXPORT", help="path exports (one per load step) or a folder")
    starts = "where each grating starts on the path"
    add("--position-mm", type=float, nargs="+", metavar="MM", help=starts)
    add("--length-unit", metavar="UNIT", help="the export's unit of length: m, mm, ...")
    add("--stress-unit", metavar="UNIT", help="the export's unit of stress: Pa, MPa, ...")
    add("--temperature-unit", metavar="UNIT", help="the export's unit of temperature: K or C")
    expansion = "the structure's thermal expansion, if the exported strain does not include it"
    add("--host-expansion-per-k", type=float, metavar="RATIO", help=expansion)
    output.add_style(parser)


def run(
    arguments: argparse.Namespace, gratings: list[Grating], scanner: Scanner
) -> dict[str, Spectrum]:
    """Simulate each load step, print its true and estimated strain, and return the spectra."""
    if not len(arguments.position_mm or []) == len(gratings) == len(set(arguments.bragg_nm)):
        raise InputError(
            "give each grating its own --bragg-nm and a --position-mm, where it starts"
        )
    files, folder = inputs.expand(arguments.fem), arguments.output
    if folder and os.path.realpath(folder) in map(os.path.realpath, arguments.fem):
        raise InputError(f"-o {folder} is an input; choose another folder")
    targets = targets_in(folder, files) if folder else []
    refuse_overwrite([*targets, arguments.plot], files)
    paths = [fem.read_path(file, **{n: getattr(arguments, n) for n in _UNITS}) for file in files]
    material = fem.Material(host_expansion_per_k=arguments.host_expansion_per_k or 0)
    steps = LoadSteps(gratings, arguments.position_mm, paths, material, scanner)
    if targets:
        steps.save(targets)

    shown = {"file": max(map(len, files)), "sensor": 0} | dict.fromkeys(_NUMBERS, 9)
    rows = output.Rows(arguments.style, shown)
    for each in steps.compare():
        ours = each.ours
        values: tuple[object, ...]
        values = each.bragg_nm, each.truth, each.peak.microstrain, ours.microstrain
        values += ours.uncertainty, each.transverse, ours.flags
        row = {"file": files[each.step], "sensor": each.sensor}
        rows.write(row | dict(zip(_NUMBERS, values, strict=True)) | output.added_fields(ours))
    return {"reference": steps.reference} | dict(zip(files, steps.spectra, strict=True))
