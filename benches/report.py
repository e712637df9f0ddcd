"""Markdown tables and peak memory, for the benchmarks."""

import multiprocessing
import re
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path


def table(heading: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    for cells in (heading, ["---"] * len(heading), *rows):
        print("|", " | ".join(map(str, cells)), "|")
    print(flush=True)


def status_mb(key: str) -> float:
    """A memory figure of this process, from Linux: `VmRSS` now, or `VmHWM` at its peak."""
    kilobytes = re.search(rf"{key}:\s*(\d+)", Path("/proc/self/status").read_text())[1]
    return int(kilobytes) * 1024 / 1e6


def growth_mb(prepare: Callable, *arguments: object) -> float:
    """How far the first call of `prepare(*arguments)` raises resident memory, with its output."""
    call = prepare(*arguments)
    Path("/proc/self/clear_refs").write_text("5")  # Resets the peak.
    before = status_mb("VmRSS")
    call()
    return status_mb("VmHWM") - before


def peak_growth_mb(prepare: Callable, *arguments: object) -> float:
    """`growth_mb` in a fresh process, where no freed memory lies ready."""
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        return pool.apply(growth_mb, (prepare, *arguments))
