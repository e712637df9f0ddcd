"""Live peaks with compensation, limits and a recording: the cost per sweep, and a long run.

Run it as `python -m benches.peaks [SECONDS]`. The emulator has a process of its own, so the times
are our own process's CPU time, from the socket to the stored sweep.
"""

import sqlite3
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

import fbgstrain as fs
from benches.report import status_mb, table

CHANNELS, PER_CHANNEL, RATE_HZ = 4, 16, 1000
ZERO_NM = 1512.0 + 4.5 * np.arange(PER_CHANNEL)
# SQLite alone inserts this many sweeps in each transaction.
BATCH = 1000
TABLES = ("sweeps", "readings", "quantities", "peaks")


def sensors() -> dict[str, Any]:
    """Return a sensor file in which every fourth grating compensates the next three."""
    tables: dict[str, Any] = {}
    for channel, (index, nm) in ((c + 1, g) for c in range(CHANNELS) for g in enumerate(ZERO_NM)):
        keys: dict[str, Any] = {"window_nm": [nm - 2, nm + 2], "channel": channel}
        if index % 4:
            keys |= {"temperature_from": f"s{channel}.{index - index % 4}", "limit": [-900, 900]}
            keys |= {"thermal_microstrain": [19.2, 0.01], "thermal_origin_c": 22.5}
        else:
            keys |= {"calibration_nm": nm, "celsius": [22.5, 99, -7, 0.8], "limit": [-20, 80]}
        tables[f"s{channel}.{index}"] = keys
    return {"sensors": tables}


@contextmanager
def emulator(folder: Path) -> Iterator[str]:
    """Serve one simulated second of vibration again and again, and give the address."""
    random, seconds = np.random.default_rng(0), np.arange(RATE_HZ) / RATE_HZ
    size = CHANNELS * PER_CHANNEL
    sway_nm = 0.2 * np.sin(2 * np.pi * 7 * seconds)[:, None] * random.uniform(-1, 1, size)
    peaks_nm = np.tile(ZERO_NM, CHANNELS) + sway_nm + random.normal(0, 1e-3, sway_nm.shape)
    rows = np.column_stack([seconds, np.full((RATE_HZ, CHANNELS), PER_CHANNEL), peaks_nm])
    np.savetxt(folder / "log.txt", rows, ["%.3f"] + ["%d"] * CHANNELS + ["%.5f"] * size, "\t")
    words = f"-m fbgstrain emulate hyperion --port 0 --rate-hz {RATE_HZ} --replay".split()
    with subprocess.Popen(
        [sys.executable, *words, folder / "log.txt"], stdout=-1, text=True
    ) as child:
        try:
            yield child.stdout.readline().strip()
        finally:
            child.terminate()


def sqlite_alone(recording: Path, copy: Path) -> tuple[float, float]:
    """Return the CPU time per sweep to insert all the same rows, and the `readings` alone."""
    with closing(sqlite3.connect(recording)) as old, closing(sqlite3.connect(copy)) as new:
        new.executescript(
            "PRAGMA page_size = 8192; PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL"
        )
        taken = dict.fromkeys(TABLES, 0.0)
        for name in TABLES:
            new.execute(
                old.execute("SELECT sql FROM sqlite_master WHERE name = ?", [name]).fetchone()[0]
            )
            key = "number" if name == "sweeps" else "sweep"
            for first in range(0, 5 * BATCH, BATCH):
                query = f"SELECT * FROM {name} WHERE {key} > ? AND {key} <= ?"
                rows = old.execute(query, (first, first + BATCH)).fetchall()
                start = time.process_time()
                with new:
                    new.executemany(
                        f"INSERT INTO {name} VALUES ({','.join('?' * len(rows[0]))})", rows
                    )
                taken[name] += (time.process_time() - start) / (5 * BATCH)
    copy.unlink()
    return sum(taken.values()), taken["readings"]


def main(seconds: int = 600) -> None:
    rows, part = [], max(seconds * RATE_HZ // 5, 5 * BATCH)
    with tempfile.TemporaryDirectory() as name, emulator(folder := Path(name)) as address:
        monitor, record = fs.Monitor(address, sensors=sensors()), folder / "run.sqlite"
        with fs.Run(monitor, address, record=record) as run:
            for _ in range(5):
                start = time.process_time()
                unreliable = sum(not update.readings.reliable.all() for update in islice(run, part))
                rows.append([run.read, run.dropped, unreliable, status_mb("VmRSS")])
                rows[-1].append((time.process_time() - start) / part)
        same, readings = sqlite_alone(record, folder / "copy.sqlite")
        print(
            f"SQLite alone: {1e6 * same:.0f} µs per sweep, of which `readings` {1e6 * readings:.0f}"
        )
        print(f"The recording takes {record.stat().st_size / run.read / 1e3:.1f} kB per sweep.")
    heading = ["Sweeps", "Dropped", "Unreliable", "Memory, MB", "CPU per sweep, µs", "Times SQLite"]
    table(
        heading,
        [
            [*map(str, r[:3]), f"{r[3]:.1f}", f"{1e6 * r[4]:.0f}", f"{r[4] / same:.2f}"]
            for r in rows
        ],
    )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
