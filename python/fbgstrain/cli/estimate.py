"""Estimate the mean strain in measured files, folders or logs, relative to a reference."""

from __future__ import annotations

import argparse
import sys
from contextlib import nullcontext

from tqdm import tqdm

from .. import plots
from ..errors import InputError
from ..estimation import METHODS
from ..files.sources import source_of
from ..monitoring.monitor import sensors_of, settings_of
from ..tracking.shifts import Thermal, known_warming
from ..workflows import workers
from ..workflows.many_files import Job, arrivals_for
from . import inputs, output


def add_arguments(parser: argparse.ArgumentParser) -> None:
    inputs.add_reference(parser)
    add = parser.add_argument
    add("measured", nargs="+", help="files, folders or logs")
    output.add_style(parser)
    add("--plot", metavar="FILE", help="draw the alignment of one frame, or strain against time")
    add("--method", choices=METHODS, default="auto", help="default: auto")
    add("--search-nm", type=float, metavar="NM", help="the search range of sidelobe and template")
    add("--temperature-change-k", type=float, metavar="K", help="compensate for this known change")
    add("--pm-per-kelvin", type=float, metavar="PM", help="the gratings' temperature sensitivity")
    group = parser.add_mutually_exclusive_group()
    group.add_argument("--jobs", type=int, default=1, metavar="N", help="use N processes")
    group.add_argument("--scheduler", metavar="ADDRESS", help="use this Dask cluster")


def run(arguments: argparse.Namespace) -> int:
    files = inputs.expand(arguments.measured)
    output.check_plot(arguments.plot, [arguments.reference, *files])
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
    shown = {"file": max(map(len, files)), "frame": 0, "sensor": max(map(len, monitor.names))}
    shown |= {"microstrain": 0, "uncertainty": 0, "shift_nm": 0, "spread_microstrain": 0}
    shown |= {"method": 14, "weighted_microstrain": 0, "weighted_uncertainty": 0, "flags": 0}
    rows, problems = output.Rows(arguments.style, shown), output.Problems()
    history = plots.History(monitor.names)

    scheduler = arguments.scheduler
    with (
        workers.cluster(scheduler) if scheduler else workers.processes(arguments.jobs) as executor,
        output.progress(len(files), "file") as bar,
    ):
        for record in job.run(files, executor):
            problems.report(record)
            if arguments.plot and record.estimates:
                history.add(record)
            with tqdm.external_write_mode() if sys.stdout.isatty() else nullcontext():
                for sensor, result in zip(monitor.sensors, record.estimates.values(), strict=False):
                    row = output.origin(record) | {"sensor": sensor.name} | vars(result)
                    rows.write(row | {"channel": sensor.channel, "frame_in_file": record.frame})
            bar.set_postfix_str(f"frame {record.frame}" if record.frame > 1 else "", refresh=False)
            bar.update(record.frame == 1)

    if len(history.times) == 1:
        (file,) = history.files.values()
        pair = "", next(arrivals_for(monitor, source_of(file), reading)).sweep, sensors_of(monitor)
        plots.alignment(arguments.plot, [pair], job.method, job.search_nm, thermal)
    elif history.times:
        history.draw(arguments.plot)
    return int(problems.failed)
