"""Mean strain from a reference and measured files, folders or logs."""

from __future__ import annotations

import argparse
import signal
import sys
from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager, nullcontext

from tqdm import tqdm

from .. import plots
from .._checks import count
from ..archive import Job
from ..errors import InputError
from ..estimation import METHODS
from ..estimation.sensors import Thermal
from ..estimation.shifts import known_warming
from ..files.recording import Options
from ..files.writing import refuse_overwrite
from . import inputs, output


def add_arguments(parser: argparse.ArgumentParser) -> None:
    inputs.add_reference(parser)
    parser.add_argument("measured", nargs="+", help="files, folders or logs")
    output.add_style(parser)
    parser.add_argument(
        "--plot", metavar="FILE", help="the alignment of one frame, or strain against time"
    )
    parser.add_argument("--method", choices=METHODS, default="auto")
    parser.add_argument("--search-nm", type=float, metavar="NM", help="for sidelobe and template")
    parser.add_argument(
        "--temperature-change-k", type=float, metavar="K", help="compensate for this"
    )
    parser.add_argument("--pm-per-kelvin", type=float, metavar="PM", help="with this sensitivity")
    group = parser.add_mutually_exclusive_group()
    group.add_argument("--jobs", type=int, default=1, metavar="N", help="worker processes")
    group.add_argument("--scheduler", metavar="ADDRESS", help="a Dask scheduler to work on")


def run(arguments: argparse.Namespace) -> int:
    files = inputs.expand(arguments.measured)
    if arguments.plot:
        refuse_overwrite([arguments.plot], [arguments.reference, *files])
        plots.check(arguments.plot)
    monitor = inputs.monitor_from(arguments)
    warming = known_warming(arguments.temperature_change_k, arguments.pm_per_kelvin)
    if warming and arguments.temperature_change_k and monitor._options["temperature_sensor"]:
        raise InputError("give --temperature-change-k or a temperature sensor, not both")
    reading, thermal = Options.checked(**inputs.reading(arguments)), warming and Thermal(warming)
    job = Job(monitor, reading, arguments.method, arguments.search_nm, thermal)
    shown = {"file": max(map(len, files)), "frame": 0, "sensor": max(map(len, monitor.names))}
    shown |= {"microstrain": 0, "uncertainty": 0, "shift_nm": 0, "spread_microstrain": 0}
    shown |= {"method": 14, "weighted_microstrain": 0, "weighted_uncertainty": 0, "flags": 0}
    rows, problems = output.Rows(arguments.style, shown), output.Problems()
    history, last_file = plots.History(monitor.names), ""

    with (
        _executor(arguments) as executor,
        tqdm(total=len(files), unit="file", disable=None, delay=0.5, leave=False) as bar,
    ):
        for record in job.run(files, executor):
            problems.report(record)
            if arguments.plot and record.estimates:
                history.add(record.time, record.estimates.values())
                last_file = record.file
            with tqdm.external_write_mode() if sys.stdout.isatty() else nullcontext():
                for name, result in record.estimates.items():
                    rows.write(output.origin(record) | {"sensor": name} | vars(result))
            bar.set_postfix_str(f"frame {record.frame}" * (record.frame > 1), refresh=False)
            bar.update(record.frame == 1)

    if len(history.times) == 1:
        pair = "", next(job.frames(last_file, [])), monitor._sensors
        plots.alignment(arguments.plot, [pair], job.method, job.search_nm, thermal)
    elif history.times:
        history.draw(arguments.plot)
    return int(problems.failed)


@contextmanager
def _executor(arguments: argparse.Namespace) -> Iterator[Executor | None]:
    if arguments.scheduler:
        try:
            from distributed import Client
        except ImportError:
            raise InputError("--scheduler needs Dask; install fbgstrain's dask extra") from None
        try:
            client = Client(arguments.scheduler, timeout=10)  # type: ignore[no-untyped-call]
        except (OSError, ValueError) as error:
            raise InputError(
                f"--scheduler {arguments.scheduler}: cannot connect ({error})"
            ) from None
        with client:
            yield client.get_executor(pure=False)  # type: ignore[no-untyped-call]
    elif count("--jobs", arguments.jobs) > 1:
        from concurrent.futures import ProcessPoolExecutor

        # Ctrl-C reaches every process; only this one should act on it.
        ignore = signal.SIGINT, signal.SIG_IGN
        pool = ProcessPoolExecutor(arguments.jobs, initializer=signal.signal, initargs=ignore)
        try:
            yield pool
        finally:
            pool.shutdown(cancel_futures=True)
    else:
        yield None
