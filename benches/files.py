"""Time the file readers, and compare the memory of a log with that of one ten times longer.

Run with `python -m benches.files`.
"""

import tempfile
import timeit
import tracemalloc
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

from fbgstrain.files import read_frames, read_spectrum

POINTS = 20_000
CHANNELS = 4
GRID = 1460 + 0.008 * np.arange(POINTS)
LEVELS = np.random.default_rng(0).normal(-55, 1, POINTS)


def best_ms(job: Callable[[], object]) -> float:
    return 1e3 * min(timeit.repeat(job, number=1, repeat=7))


def time_tables(folder: Path) -> None:
    rows = [f"{nm:.4f},{db:.4f}\n" for nm, db in zip(GRID, LEVELS, strict=True)]
    plain = "".join(rows)
    forms = {
        "CSV": plain.encode(),
        "UTF-16, decimal commas": plain.replace(",", ";").replace(".", ",").encode("utf-16"),
        "with a column of text": plain.replace("\n", ",ok\n").encode(),
    }
    path = folder / "table.csv"
    path.write_text(plain)
    print(f"numpy.loadtxt, CSV: {best_ms(partial(np.loadtxt, path, delimiter=',')):.1f} ms")
    for name, content in forms.items():
        path.write_bytes(content)
        print(f"read_spectrum, {name}: {best_ms(partial(read_spectrum, path)):.1f} ms")


def write_log(path: Path, frames: int) -> Path:
    row = "\t".join(f"{level:.2f}" for level in LEVELS) + "\n"
    with path.open("w") as file:
        file.write("5\nCulture: en-US\nWavelength Start (nm): 1460\nWavelength Delta (nm): 0.008\n")
        file.write(f"Number of Points: {POINTS}\n")
        for _ in range(frames):
            file.write("3/4/2024 13:02:00.000\n" + row * CHANNELS)
    return path


def count_frames(path: Path) -> int:
    return sum(frame.problem is None for frame in read_frames(path, channel=1))


def measure_logs(folder: Path) -> None:
    short, long = (write_log(folder / f"{frames}.txt", frames) for frames in (10, 100))
    print(f"read_frames, log: {best_ms(partial(count_frames, short)) / 10:.1f} ms a frame")
    peaks = []
    for path in (short, long):
        tracemalloc.start()
        frames = count_frames(path)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
        print(f"peak memory, {frames} frames: {peaks[-1] / 1e6:.1f} MB")
    print(f"memory ratio for ten times the log: {peaks[1] / peaks[0]:.2f}")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        time_tables(Path(scratch))
        measure_logs(Path(scratch))
