"""Emulate an instrument on this computer, with simulated gratings or replayed files."""

import argparse
import time
from contextlib import suppress
from pathlib import Path

from ..emulation.emulator import Emulator
from ..files import read_sweeps
from ..instruments.kinds import KINDS
from . import inputs


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.set_defaults(runs_until_stopped=True)
    add = parser.add_argument
    add("kind", choices=KINDS, help="the instrument to emulate")
    add("--port", type=int, metavar="N", help="default: the instrument's own; 0 picks a free one")
    add("--replay", nargs="+", action="extend", metavar="FILE", help="serve these files or folders")
    rate = "scans per second; at 0, as fast as they are read (default: 10)"
    add("--rate-hz", type=float, default=10.0, metavar="HZ", help=rate)
    inputs.add_reading(parser)


def run(arguments: argparse.Namespace) -> int:
    files, options = inputs.expand(arguments.replay or []), inputs.keywords(arguments)
    sweeps = (sweep for file in files for sweep in read_sweeps(Path(file), **options))
    replay = sweeps if files else None
    port = KINDS[arguments.kind].driver.PORT if arguments.port is None else arguments.port
    emulator = Emulator(arguments.kind, port=port, replay=replay, rate_hz=arguments.rate_hz)
    with emulator, suppress(KeyboardInterrupt):
        print(
            emulator.address + ("" if emulator.server.scene.has_spectra else "?peaks=1"), flush=True
        )
        while True:
            time.sleep(1)
    return 0
