"""Measures the live loop on the Hyperion emulator, with simulated gratings.

The emulator runs in its own process, so the processor time is that of the client alone.

Usage: `python -m benches.live`
"""

import multiprocessing
import socket
import sqlite3
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from itertools import islice
from multiprocessing.connection import Connection
from pathlib import Path

import numpy as np

import fbgstrain as fs
from benches.report import status_mb, table

GRID_NM = 1460 + 0.008 * np.arange(20_000)
CHANNELS, GRATINGS, PERIOD = 4, 16, 32
SWEEP_BYTES = 8 + 48 + 2 * CHANNELS * len(GRID_NM)
RESTARTS, RATE_HZ = 50, 400


def sweep(step: int) -> fs.Sweep:
    gratings = [fs.Grating(1470 + 9 * n, 10, reflectivity=0.3) for n in range(GRATINGS)]
    sway = np.sin(2 * np.pi * step / PERIOD)
    strain = [fs.Polynomial(sway * np.array([300 + 10 * n, 10, 2])) for n in range(GRATINGS)]
    fibre = fs.fem.simulate_array(gratings, GRID_NM, strain=strain)
    seeds = CHANNELS * step + np.arange(CHANNELS)
    spectra = [fs.measure(fibre, noise=0.01, floor=3e-5, gain_db=-10, seed=int(s)) for s in seeds]
    return fs.Sweep(None, {f"CH {n}": fs.Frame(GRID_NM, s.power) for n, s in enumerate(spectra, 1)})


def serve(pipe: Connection, sweeps: list[fs.Sweep], rate_hz: float) -> None:
    """Run the emulator, and switch it off for a while each time that True is received.

    Its count of scans keeps rising while it is off.
    """
    start, port = time.monotonic(), 0
    while True:
        first = int((time.monotonic() - start) * rate_hz) + 1
        with fs.Emulator(
            "hyperion", port=port, replay=sweeps, rate_hz=rate_hz, first_count=first
        ) as emulator:
            if not port:
                pipe.send(port := emulator.port)
            if not pipe.recv():
                return
        time.sleep(0.05)


@contextmanager
def served(sweeps: list[fs.Sweep], rate_hz: float) -> Iterator[tuple[int, Connection]]:
    ours, theirs = multiprocessing.Pipe()
    process = multiprocessing.get_context("spawn").Process(
        target=serve, args=(theirs, sweeps, rate_hz), daemon=True
    )
    process.start()
    yield ours.recv(), ours
    ours.send(False)
    process.join()


def only_bytes(port: int) -> Iterator[None]:
    buffer = bytearray(SWEEP_BYTES)
    with socket.create_connection(("127.0.0.1", port + 2)) as connection:
        while connection.recv_into(buffer, 0, socket.MSG_WAITALL):
            yield


def timed(steps: Iterator[object], count: int) -> tuple[float, float]:
    """Return the steps per second, and this process's processor seconds per step."""
    for _ in islice(steps, 2 * PERIOD):
        pass
    wall, used = time.perf_counter(), time.process_time()
    for _ in islice(steps, count):
        pass
    return count / (time.perf_counter() - wall), (time.process_time() - used) / count


def speed(sweeps: list[fs.Sweep], folder: Path) -> None:
    def ours(port: int, keep_every: int) -> Iterator[fs.Update]:
        address, record = f"hyperion://127.0.0.1:{port}", folder / f"{time.time_ns()}.sqlite"
        with fs.Run(fs.Monitor(sweeps[0]), address, record=record, keep_every=keep_every) as run:
            yield from run

    def ffts(pause_s: float) -> Iterator[object]:
        while True:
            for each in sweeps:
                if pause_s:  # What wakes for each sweep finds the caches cold.
                    time.sleep(pause_s)
                yield [np.fft.rfft(frame.power) for frame in each.frames.values()]

    # With no clock the emulator outruns any reader, whose time then goes on sweeps that it drops.
    with served(sweeps, 0) as (free, _), served(sweeps, 100) as (paced, _):
        clients = {
            "An FFT of each channel": lambda: ffts(0),
            "An FFT of each channel, at 100 Hz": lambda: ffts(0.01),
            "Only reading the bytes": lambda: only_bytes(free),
            "`Run`, recording readings, flat out": lambda: ours(free, 0),
            "`Run`, recording readings, at 100 Hz": lambda: ours(paced, 0),
            "`Run`, recording spectra too, at 100 Hz": lambda: ours(paced, 1),
        }
        taken = {name: [] for name in clients}
        for _ in range(3):
            for name, client in clients.items():
                with closing(client()) as steps:
                    taken[name].append(timed(steps, 200))
    medians = {name: np.median(each, axis=0) for name, each in taken.items()}
    unit = medians["An FFT of each channel"][1]
    rows = [[n, f"{r:.0f}", f"{1e3 * s:.2f}", f"{s / unit:.1f}"] for n, (r, s) in medians.items()]
    table(["Client", "Sweeps a second", "Processor, ms a sweep", "FFTs a channel"], rows)


def endurance(sweeps: list[fs.Sweep], path: Path, total: int) -> None:
    memory, restarts, first = [], 0, None
    with served(sweeps, RATE_HZ) as (port, pipe):
        address = f"hyperion://127.0.0.1:{port}"
        with fs.Run(fs.Monitor(sweeps[0]), address, record=path, keep_every=0) as run:
            for update in run:
                first = update.sweep.count - update.dropped if first is None else first
                made = update.sweep.count - first + 1
                assert run.read + run.dropped == made
                if made >= total:
                    break
                if made > (restarts + 1) * total / (RESTARTS + 1):
                    restarts += 1
                    memory.append(status_mb("VmRSS"))
                    pipe.send(True)
    with closing(sqlite3.connect(path)) as connection:
        stored = connection.execute("SELECT count(*), sum(dropped) FROM sweeps").fetchone()
    assert stored == (run.read, run.dropped)
    early, late = (np.median(part) for part in np.array_split(memory, 5)[::4])
    table(
        ["Made", "Read", "Dropped", "Restarts", "Outages", "MB, first fifth", "MB, last fifth"],
        [[made, run.read, run.dropped, restarts, run.outages, f"{early:.1f}", f"{late:.1f}"]],
    )


def main(total: int) -> None:
    sweeps = [sweep(step) for step in range(PERIOD)]
    with tempfile.TemporaryDirectory() as folder:
        speed(sweeps, Path(folder))
        if total:
            endurance(sweeps, Path(folder) / "long.sqlite", total)


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 100_000)
