"""Fit the strain along each grating, from a reference and measured files, folders or logs."""

import argparse
from typing import Any

from .. import plots
from ..fitting import Reconstruction
from ..fitting.result import MIRROR
from ..plots.figures import MOST_LABELS
from ..results.flags import describe
from ..workflows.profile_series import profiles_in
from . import inputs, output

_ARRAYS = ("position_mm", "microstrain", "uncertainty")
_FACTS = (
    "mean_microstrain",
    "mean_uncertainty",
    "weighted_microstrain",
    "weighted_uncertainty",
    "resolution_mm",
    "misfit",
    "flags",
    "reliable",
)
# A table shows one in this many cells of a profile. JSON and CSV have all of them.
_THINNING = 4


def add_arguments(parser: argparse.ArgumentParser) -> None:
    inputs.add_reference(parser)
    add = parser.add_argument
    add("measured", nargs="+", help="files, folders or logs, in the order of loading")
    parser.epilog = MIRROR
    output.add_style(parser)
    add("--plot", metavar="FILE", help="draw each profile and its spectra")
    add("--sensor", action="append", metavar="NAME", help="fit only this grating; may be repeated")
    expected = "a rough profile in equal cells, to pick between the answer and its mirror image"
    add("--expected", type=float, nargs="+", metavar="STRAIN", help=expected)


def run(arguments: argparse.Namespace) -> int:
    files = inputs.expand(arguments.measured)
    output.check_plot(arguments.plot, [arguments.reference, *files])
    monitor, options = inputs.monitor_from(arguments), inputs.reading(arguments)
    problems, rows = output.Problems(), output.Rows("csv", {})
    drawn: list[tuple[str, Reconstruction]] = []
    with output.progress(len(files), "file") as bar:

        def searching(share: float) -> None:
            bar.set_postfix_str(f"search {share:.0%}", refresh=False)
            bar.update(0)

        fits = profiles_in(monitor, options, files, arguments.sensor, arguments.expected, searching)
        for record, results in fits:
            problems.report(record)
            bar.clear()
            for name, result in results.items():
                title = f"{record.file}, frame {record.number}, {name}"
                origin = output.origin(record) | {"sensor": name}
                _print(arguments.style, rows, title, origin, result)
                if len(drawn) <= MOST_LABELS:  # One extra shows that some are left out.
                    drawn.append((title, result))
            bar.update(record.frame == 1)
    if not arguments.style and drawn:
        print(MIRROR)
    if arguments.plot and drawn:
        plots.profiles(arguments.plot, drawn)
        if len(drawn) > MOST_LABELS:
            output.warn(f"{arguments.plot}: shows only the first {MOST_LABELS} profiles")
    return int(problems.failed)


def _print(
    style: str | None,
    sheet: output.Rows,
    title: str,
    origin: dict[str, Any],
    result: Reconstruction,
) -> None:
    """Print one profile. In CSV, all profiles share `sheet`, so that it has one heading."""
    arrays = {name: getattr(result, name).tolist() for name in _ARRAYS}
    facts = {name: getattr(result, name) for name in _FACTS} | {"note": MIRROR}
    columns = zip(*arrays.values(), strict=True)
    cells = [dict(zip(arrays, values, strict=True)) for values in columns]
    if style == "json":
        output.print_json(origin | arrays | facts)
    elif style == "csv":
        for cell in cells:
            sheet.write(origin | cell | facts)
    else:
        print(output.printable(title))
        print(
            f"mean {result.mean_microstrain:.1f} +- {result.mean_uncertainty:.1f} microstrain, "
            f"resolution {result.resolution_mm:.2f} mm, misfit {result.misfit:.1f}",
            describe(result.flags),
        )
        rows = output.Rows(None, dict.fromkeys(_ARRAYS, 0))
        for cell in cells[_THINNING // 2 :: _THINNING]:
            rows.write(cell)
        print()
