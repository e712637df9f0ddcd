"""Run simulated stand-ins for the paper's three experiments."""

import argparse

from .. import plots
from .._experiments import stand_ins
from ..estimation import estimate
from ..estimation.sensors import Sensors
from . import output


def add_arguments(parser: argparse.ArgumentParser) -> None:
    output.add_style(parser)
    parser.add_argument("--plot", metavar="FILE", help="draw each experiment's alignment")


def run(arguments: argparse.Namespace) -> int:
    if arguments.plot:
        plots.check(arguments.plot)
    experiments = stand_ins()
    methods = {"peak": "peak", "centroid": "centroid", "sidelobe": "sidelobe", "ours": "auto"}
    rows = output.Rows(
        arguments.style, {"experiment": 16} | dict.fromkeys(["truth", *methods, "uncertainty"], 8)
    )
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
        if not arguments.style:
            print(f"\nWrote {output.printable(arguments.plot)}")
    return 0
