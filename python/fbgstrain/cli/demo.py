"""Simulate the three experiments of the method's paper, and locate a simulated crack."""

import argparse

import numpy as np

from .. import plots
from ..estimation import estimate
from ..files.writing import refuse_overwrite
from ..fitting import reconstruct
from ..fitting.result import MIRROR
from ..tracking.sensors import Sensors
from ..workflows.experiments import crack, stand_ins
from . import output


def add_arguments(parser: argparse.ArgumentParser) -> None:
    output.add_style(parser)
    parser.add_argument("--plot", metavar="FILE", help="draw each experiment's alignment")
    parser.add_argument("--crack-plot", metavar="FILE", help="draw the profile across the crack")


def run(arguments: argparse.Namespace) -> int:
    pictures = [path for path in (arguments.plot, arguments.crack_plot) if path]
    refuse_overwrite(pictures, [])
    for path in pictures:
        plots.check(path)
    experiments = stand_ins()
    methods = {"peak": "peak", "centroid": "centroid", "sidelobe": "sidelobe", "ours": "auto"}
    shown = {"experiment": 16} | dict.fromkeys(["truth", *methods, "uncertainty"], 8)
    rows = output.Rows(arguments.style, shown)
    if not arguments.style:
        print("Mean strain in microstrain, on simulated stand-ins for the paper's experiments.")
        print("sidelobe is the paper's Algorithm 1; ours is the default method, auto.\n")
    for case in experiments:
        results = {
            name: estimate(case.reference, case.measured, method=method)  # type: ignore[arg-type]
            for name, method in methods.items()
        }
        row = {"experiment": case.name, "truth": float(case.microstrain)}
        row |= {name: result.microstrain for name, result in results.items()}
        rows.write(row | {"uncertainty": results["ours"].uncertainty})
    if arguments.plot:
        pairs = [(e.name, e.measured, Sensors(e.reference)) for e in experiments]
        plots.alignment(arguments.plot, pairs)
    before, after, strain = crack()
    found = reconstruct(before, after)
    truth = np.array(strain.position_mm), np.array(strain.values)
    if arguments.crack_plot:
        plots.profiles(arguments.crack_plot, [("A simulated crack", found)], truth)
    if not arguments.style:
        true_mm = truth[0][truth[1].argmax()]
        found_mm = found.position_mm[found.microstrain.argmax()]
        places = f"at {true_mm:.2f} mm is found at {found_mm:.2f} mm"
        print(f"\nA simulated crack {places}, from two spectra.")
        print(MIRROR, *(f"\nWrote {output.printable(path)}" for path in pictures), sep="")
    return 0
