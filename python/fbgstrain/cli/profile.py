"""The strain along each grating, from a reference and measured files, folders or logs."""

import argparse
from typing import Any

from tqdm import tqdm

from .. import plots
from ..files.writing import refuse_overwrite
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
# A table shows one cell in so many.
_THINNING = 4


def add_arguments(parser: argparse.ArgumentParser) -> None:
    inputs.add_reference(parser)
    parser.add_argument(
        "measured", nargs="+", help="files, folders or logs, in the order of loading"
    )
    parser.epilog = MIRROR
    output.add_style(parser)
    parser.add_argument("--plot", metavar="FILE", help="draw each profile and its spectra")
    parser.add_argument(
        "--sensor", action="append", metavar="NAME", help="fit only this grating; may be repeated"
    )
    parser.add_argument(
        "--expected",
        type=float,
        nargs="+",
        metavar="STRAIN",
        help="a rough profile in equal cells, to pick between the answer and its mirror image",
    )


def run(arguments: argparse.Namespace) -> int:
    files = inputs.expand(arguments.measured)
    if arguments.plot:
        refuse_overwrite([arguments.plot], [arguments.reference, *files])
        plots.check(arguments.plot)
    monitor, options = inputs.monitor_from(arguments), inputs.reading(arguments)
    problems, rows = output.Problems(), output.Rows("csv", {})
    drawn: list[tuple[str, Reconstruction]] = []
    with tqdm(total=len(files), unit="file", disable=None, delay=0.5, leave=False) as bar:

        def searching(share: float) -> None:
            bar.set_postfix_str(f"search {share:.0%}", refresh=False)
            bar.update(0)

        for record, results in profiles_in(
            monitor, options, files, arguments.sensor, arguments.expected, searching
        ):
            problems.report(record)
            bar.clear()
            for name, result in results.items():
                title = f"{record.file}, frame {record.number}, {name}"
                _print(
                    arguments.style, rows, title, output.origin(record) | {"sensor": name}, result
                )
                drawn += [(title, result)] * (len(drawn) <= MOST_LABELS)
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
    arrays = {name: getattr(result, name).tolist() for name in _ARRAYS}
    facts = {name: getattr(result, name) for name in _FACTS} | {"note": MIRROR}
    cells = [
        dict(zip(arrays, values, strict=True)) for values in zip(*arrays.values(), strict=True)
    ]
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
