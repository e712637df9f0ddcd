"""Prints Markdown tables and measures peak memory, for the benchmarks."""

import multiprocessing
import re
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path


def table(heading: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    for cells in (heading, ["---"] * len(heading), *rows):
        print("|", " | ".join(map(str, cells)), "|")
    print(flush=True)


def status_mb(key: str) -> float:
    """Return this process's memory on Linux. `VmRSS` is the present use, and `VmHWM` the peak."""
    kilobytes = re.search(rf"{key}:\s*(\d+)", Path("/proc/self/status").read_text())[1]
    return int(kilobytes) * 1024 / 1e6


def growth_mb(prepare: Callable, *arguments: object) -> float:
    """Return how much the first call of the prepared job raises memory, including its output."""
    call = prepare(*arguments)
    Path("/proc/self/clear_refs").write_text("5")  # Resets the peak.
    before = status_mb("VmRSS")
    call()
    return status_mb("VmHWM") - before


def peak_growth_mb(prepare: Callable, *arguments: object) -> float:
    """Run `growth_mb` in a new process, which has no freed memory to use again."""
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        return pool.apply(growth_mb, (prepare, *arguments))
