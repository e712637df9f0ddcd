"""Compares the speed of the file readers with `numpy.loadtxt`, at two file sizes.

Usage: `python -m benches.files`
"""

import subprocess
import sys
import tempfile
import timeit
import tracemalloc
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

from benches.report import table
from fbgstrain.files import read_frames, read_spectrum
from tests.cases.oversized import CAPPED, oversized

POINTS = 20_000
CHANNELS = 4


def best_ms(jobs: list[Callable[[], object]]) -> np.ndarray:
    """Return each job's best time. The jobs take turns, so that a busy machine slows all alike."""
    return 1e3 * np.min([[timeit.timeit(job, number=1) for job in jobs] for _ in range(9)], axis=0)


def peak_mb(job: Callable[[], object]) -> float:
    tracemalloc.start()
    job()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def levels(points: int) -> np.ndarray:
    return np.random.default_rng(0).normal(-55, 1, points)


def time_tables(folder: Path) -> None:
    rows = []
    for points in (POINTS, 10 * POINTS):
        pairs = zip(np.linspace(1460, 1620, points), levels(points), strict=True)
        plain = "".join(f"{nm:.4f},{db:.4f}\n" for nm, db in pairs)
        forms = {
            "CSV": plain.encode(),
            "UTF-16, decimal commas": plain.replace(",", ";").replace(".", ",").encode("utf-16"),
            "With a column of text": plain.replace("\n", ",ok\n").encode(),
        }
        for name, content in forms.items():
            (folder / name).write_bytes(content)
        jobs = [partial(read_spectrum, folder / name) for name in forms]
        peer, *ours = best_ms([partial(np.loadtxt, folder / "CSV", delimiter=","), *jobs])
        for name, job, ms in zip(forms, jobs, ours, strict=True):
            rows.append(
                [name, f"{points:,}", f"{ms:.1f}", f"{ms / peer:.2f}", f"{peak_mb(job):.1f}"]
            )
    table(["Table", "Points", "ms", "Times `loadtxt` on the CSV", "Peak MB"], rows)


def count_frames(path: Path) -> int:
    return sum(frame.problem is None for frame in read_frames(path, channel=1))


def measure_logs(folder: Path) -> None:
    header = "Culture: en-US\nWavelength Start (nm): 1460\nWavelength Delta (nm): 0.008\n"
    row = "\t".join(f"{level:.2f}" for level in levels(POINTS)) + "\n"
    rows, path = [], folder / "log.txt"
    for frames in (10, 100):
        body = ("3/4/2024 13:02:00.000\n" + row * CHANNELS) * frames
        path.write_text(f"{header}Number of Points: {POINTS}\n{body}")
        job = partial(count_frames, path)
        rows.append([frames, f"{best_ms([job])[0] / frames:.1f}", f"{peak_mb(job):.1f}"])
    table(["Frames in a log of four channels", "ms a frame", "Peak MB"], rows)


def time_refusals(folder: Path) -> None:
    limits = oversized(folder)
    said = subprocess.check_output([sys.executable, "-c", CAPPED, *limits], text=True).splitlines()
    pairs = zip(limits.items(), said, strict=True)
    table(["File", "Limit", "Refused in, s"], [[p.name, of, s.split()[0]] for (p, of), s in pairs])


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        time_tables(Path(scratch))
        measure_logs(Path(scratch))
        time_refusals(Path(scratch))
