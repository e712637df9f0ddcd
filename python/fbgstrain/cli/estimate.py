"""Estimate the mean strain in measured files, folders or logs, relative to a reference."""

from __future__ import annotations

import argparse
import sys
from collections.abc import Iterable
from contextlib import nullcontext
from typing import Any

from tqdm import tqdm

from .. import plots
from ..errors import InputError
from ..estimation import METHODS
from ..files.sources import source_of
from ..monitoring.monitor import Monitor, sensors_of, settings_of
from ..tracking.shifts import Thermal, known_warming
from ..workflows import workers
from ..workflows.many_files import Job, Record, arrivals_for
from . import inputs, output, quantities, sheet


def add_arguments(parser: argparse.ArgumentParser) -> None:
    inputs.add_reference(parser)
    add = parser.add_argument
    add("measured", nargs="+", help="files, folders or logs")
    output.add_style(parser)
    sheet.add_argument(parser)
    add("--plot", metavar="FILE", help="draw one frame, or the values against time")
    add("--method", choices=METHODS, default="auto", help="default: auto")
    add("--search-nm", type=float, metavar="NM", help="the search range of sidelobe and template")
    add("--temperature-change-k", type=float, metavar="K", help="compensate for this known change")
    add("--pm-per-kelvin", type=float, metavar="PM", help="the gratings' temperature sensitivity")
    group = parser.add_mutually_exclusive_group()
    group.add_argument("--jobs", type=int, default=1, metavar="N", help="use N processes")
    group.add_argument("--scheduler", metavar="ADDRESS", help="use this Dask cluster")


def run(arguments: argparse.Namespace) -> int:
    files = inputs.expand(arguments.measured)
    read = [arguments.reference, arguments.sensors, *files]
    output.check_plot(arguments.plot, read)
    sheet.check(arguments.output, [*read, arguments.plot])
    monitor = inputs.monitor_from(arguments)
    warming = known_warming(arguments.temperature_change_k, arguments.pm_per_kelvin)
    laws = settings_of(monitor).laws
    has_partners = laws and any(
        law.celsius or law.temperature_from for law in laws.sensors.values()
    )
    if (
        warming
        and arguments.temperature_change_k
        and (has_partners or sensors_of(monitor).temperature_sensor)
    ):
        raise InputError("give --temperature-change-k or a temperature sensor, not both")
    reading, thermal = inputs.reading(arguments), warming and Thermal(warming)
    job = Job(monitor, reading, arguments.method, arguments.search_nm, thermal)
    rows, problems = output.Rows(arguments.style, _columns(monitor, files)), output.Problems()
    sensors, last = sensors_of(monitor), None
    is_plain = not (laws or sensors.matcher)
    history = plots.History(monitor.names, None if is_plain else sensors.units, monitor.limits)
    results = arguments.output and sheet.Results(arguments.output, sensors.units.items())
    if sensors.matcher:
        output.tell_of_peaks(arguments.style)

    scheduler = arguments.scheduler
    with (
        results or nullcontext(),
        workers.cluster(scheduler) if scheduler else workers.processes(arguments.jobs) as executor,
        output.progress(len(files), "file") as bar,
    ):
        for record in job.run(files, executor):
            problems.report(record)
            last = record.quantities or last
            if arguments.plot and record.estimates:
                history.add(record)
            if results:
                results.keeps_backup = problems.failed
            if results and record.quantities:
                flags = {name: result.flags for name, result in record.estimates.items()}
                origin = record.file, record.number, record.time
                results.add_sweep(origin, record.quantities, flags)
            with tqdm.external_write_mode() if sys.stdout.isatty() else nullcontext():
                for row in _rows(record, monitor, arguments.style):
                    rows.write(row)
            bar.set_postfix_str(f"frame {record.frame}" if record.frame > 1 else "", refresh=False)
            bar.update(record.frame == 1)

    if len(history.times) > 1:
        history.draw(arguments.plot)
    elif history.times and last and not is_plain:
        plots.values(arguments.plot, last, monitor.limits)
    elif history.times:
        (file,) = history.files.values()
        pair = "", next(arrivals_for(monitor, source_of(file), reading)).sweep, sensors
        plots.alignment(arguments.plot, [pair], job.method, job.search_nm, thermal)
    return int(problems.failed)


def _columns(monitor: Monitor, files: list[str]) -> dict[str, int]:
    """Return the table's columns, with their widths."""
    sensors = sensors_of(monitor)
    shown = {"file": max(map(len, files)), "frame": 0, "sensor": max(map(len, sensors.units))}
    if settings_of(monitor).laws:
        shown |= quantities.table_columns([*sensors.units.values()])
        return shown | {"shift_nm": 0, "flags": 0}
    if sensors.matcher:
        return shown | {"microstrain": 0, "shift_nm": 0, "flags": 0}
    shown |= {"microstrain": 0, "uncertainty": 0, "shift_nm": 0, "spread_microstrain": 0}
    return shown | {"method": 14, "weighted_microstrain": 0, "weighted_uncertainty": 0, "flags": 0}


def _rows(record: Record, monitor: Monitor, style: str | None) -> Iterable[dict[str, Any]]:
    """Return a frame's row for each grating, and then for each formula."""
    gratings = {
        sensor.name: output.origin(record)
        | {"sensor": sensor.name}
        | vars(result)
        | {"channel": sensor.channel, "frame_in_file": record.frame}
        for sensor, result in zip(monitor.sensors, record.estimates.values(), strict=False)
    }
    if not (record.quantities and settings_of(monitor).laws):
        return gratings.values()
    shared = "file", "frame", "time", "frame_in_file"
    return quantities.rows_of(gratings, record.quantities, shared, style)
