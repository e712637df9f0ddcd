"""Simulate a grating under strain, or a fibre along finite-element paths."""

from __future__ import annotations

import argparse
import sys
from dataclasses import fields

from .. import plots
from ..errors import InputError
from ..files import saving
from ..files.writing import refuse_overwrite
from ..grating import APODIZATIONS, Grating
from ..profiles import Polynomial
from ..simulation.interrogator import Scanner
from ..spectrum import Spectrum
from . import load_steps

# The options that apply only without `--fem`.
_PLAIN_ONLY = ("strain", "temperature_change_k", "split_pm", "model")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    target = "a .csv or .npz file (default: standard output); with --fem, a folder"
    add("-o", "--output", metavar="PATH", help=target)
    add("--plot", metavar="FILE", help="draw the spectra")
    add = parser.add_argument_group("grating").add_argument
    bragg = "the Bragg wavelength (default: 1550); with --fem, one per grating"
    add("--bragg-nm", type=float, nargs="+", default=[1550.0], metavar="NM", help=bragg)
    add("--length-mm", type=float, default=10.0, metavar="MM", help="default: 10")
    add("--reflectivity", type=float, default=0.1, metavar="R", help="default: 0.1")
    add("--chirp-nm-per-mm", type=float, default=0.0, metavar="RATE", help="default: 0")
    add("--apodization", choices=APODIZATIONS, default="uniform", help="default: uniform")
    add = parser.add_argument_group("load").add_argument
    strain = "the coefficients C0 C1 C2 ... of the microstrain, as a polynomial in mm"
    add("--strain", type=float, nargs="+", metavar="C", help=strain)
    add("--temperature-change-k", type=float, metavar="K", help="default: 0")
    add("--split-pm", type=float, metavar="PM", help="the distance between two polarisations")
    add("--model", choices=("tmm", "atmm"), help="default: tmm")
    load_steps.add_arguments(parser)
    add = parser.add_argument_group("interrogator").add_argument
    add("--scan-nm", type=float, nargs=2, metavar=("LOW", "HIGH"), help="default: wide enough")
    add("--step-pm", type=float, default=4.0, metavar="PM", help="default: 4")
    add("--line-width-pm", type=float, default=0.0, metavar="PM", help="default: 0")
    add("--noise", type=float, default=0.0, metavar="SHARE", help="relative noise, such as 0.01")
    floor = "add a noisy floor this far below the reflectivity"
    add("--range-db", type=float, metavar="DB", help=floor)
    add("--seed", type=int, help="makes the noise repeatable")


def run(arguments: argparse.Namespace) -> int:
    for name in _PLAIN_ONLY if arguments.fem else load_steps.OPTIONS:
        if getattr(arguments, name) is not None:
            flag = arguments.style if name == "style" else name.replace("_", "-")
            case = "with" if arguments.fem else "without"
            raise InputError(f"--{flag} does not apply {case} --fem")
    if arguments.plot:
        plots.check(arguments.plot)
    names = "reflectivity", "chirp_nm_per_mm", "apodization"
    shape = {name: getattr(arguments, name) for name in names}
    gratings = [Grating(nm, arguments.length_mm, **shape) for nm in arguments.bragg_nm]
    scanner = Scanner(**{field.name: getattr(arguments, field.name) for field in fields(Scanner)})
    spectra = (load_steps.run if arguments.fem else _one_grating)(arguments, gratings, scanner)
    if arguments.plot:
        plots.spectra(arguments.plot, spectra)
    return 0


def _one_grating(
    arguments: argparse.Namespace, gratings: list[Grating], scanner: Scanner
) -> dict[str, Spectrum]:
    if len(gratings) > 1:
        raise InputError("several values of --bragg-nm need --fem; give one")
    refuse_overwrite([arguments.output, arguments.plot], [])
    saving.check_name(arguments.output or "")
    spectrum = scanner.scan(
        gratings[0],
        Polynomial(arguments.strain or [0]),
        arguments.temperature_change_k or 0,
        split_pm=arguments.split_pm or 0,
        model=arguments.model or "tmm",
    )
    if arguments.output:
        saving.save(arguments.output, {"power": spectrum})
    elif not arguments.plot:
        sys.stdout.write(saving.to_bytes("the output", {"power": spectrum}).decode())
    return {"simulated": spectrum}
