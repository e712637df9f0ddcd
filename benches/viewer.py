"""Measures the viewer in Chromium, on a simulated interrogator.

There are 4 channels of 20,000 points with 16 gratings each, at 10 sweeps per second. MINUTES is the
length of the run during which memory is watched. A last run has 64 peaks at 1 kHz.

Usage: `python -m benches.viewer [MINUTES]`
"""

import multiprocessing
import os
import sqlite3
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np
import psutil

import fbgstrain as fs
from benches.report import table
from tests.cases.fibre import GRID_NM, Fibre
from tests.cases.viewer_driver import chromium, drawn, picture, until, viewer

SECONDS, PERIOD, READINGS = 20, 20, 1_000_000
LAPTOP, MONITOR = {"width": 1366, "height": 768}, {"width": 2560, "height": 1440}
# Counts the times that the spectrum's canvas has been painted with a new sweep.
COUNT_PAINTS = """() => {
    const view = [...Bokeh.index].find((view) => view.model.name === "spectrum");
    const isCounting = "paints" in window;
    window.paints = 0;
    if (isCounting) return;
    let last;
    view.repainted.connect(() => {
        window.paints += document.body.dataset.sweep !== last;
        last = document.body.dataset.sweep;
    });
}"""


def simulated() -> tuple[fs.Monitor, list[fs.Sweep]]:
    """Return a monitor, and the sweeps of one period of an oscillating load."""
    fibre, channels = Fibre(0.3, np.random.default_rng(0)), [f"CH {n}" for n in (1, 2, 3, 4)]
    strain, sweeps = 0.3 * fibre.draw_strain(), []
    for sway in np.sin(2 * np.pi * np.arange(PERIOD) / PERIOD):
        clean = fibre.spectra(sway * strain).sum(axis=0)
        sweeps.append(fs.Sweep(None, {n: fs.Frame(GRID_NM, fibre.frame(clean)) for n in channels}))
    monitor = fs.Monitor(sweeps[0])
    assert len(monitor.names) == 64
    return monitor, sweeps


def emulate(sweeps: list[fs.Sweep], rate_hz: float, pipe: Any) -> None:
    with fs.Emulator("hyperion", replay=sweeps, rate_hz=rate_hz) as emulator, suppress(EOFError):
        for count in range(PERIOD if emulator.server.scene.has_spectra else 0):
            emulator.server.encoded(count)
        pipe.send(emulator.address)
        pipe.recv()


@contextmanager
def instrument(sweeps: list[fs.Sweep], rate_hz: float = 10) -> Iterator[str]:
    """Run the emulator. It needs its own process, because it skips scans when it is delayed."""
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe()
    process = context.Process(target=emulate, args=(sweeps, rate_hz, theirs))
    process.start()
    with ours:
        yield ours.recv()
    process.join()


def opened(browser: Any, url: str, size: dict[str, int]) -> Any:
    page = browser.new_page(viewport=size)
    page.goto(url)
    page.wait_for_selector("body[data-sweep]")
    return page


def measured(url: str, wait: Callable[[], object], page: Any = None) -> list[str]:
    """Return the redraws and sweeps per second, the dropped sweeps and the machine's load."""
    if page:
        page.evaluate(COUNT_PAINTS)
    before, start = picture(url), time.monotonic()
    wait()
    paints, after = page and page.evaluate("paints"), picture(url)
    seconds = time.monotonic() - start
    return [
        f"{paints / seconds:.1f}" if page else "",
        f"{(after['read'] - before['read']) / seconds:.1f}",
        after["dropped"] - before["dropped"],
        f"{os.getloadavg()[0]:.1f}",
    ]


def rates(browser: Any, url: str) -> None:
    def sleep() -> None:
        time.sleep(SECONDS)

    rows = []
    for size in (LAPTOP, MONITOR):
        page = opened(browser, url, size)
        page.wait_for_selector("#fit:has-text('Sweep')", timeout=120_000)
        rows.append(["Open, {width} x {height}".format(**size), *measured(url, sleep, page)])
        page.close()
    page = opened(browser, url, LAPTOP)
    stalled = [psutil.Process(own["id"]) for own in processes(browser) if own["type"] == "renderer"]
    for process in stalled:
        process.suspend()
    try:
        rows.append(["Stalled", *measured(url, sleep)])
    finally:
        for process in stalled:
            process.resume()
    page.close()
    rows.append(["Closed", *measured(url, sleep)])
    table(["Page", "Redraws a second", "Sweeps a second", "Dropped", "Load"], rows)


def processes(browser: Any) -> list[dict[str, Any]]:
    return browser.new_browser_cdp_session().send("SystemInfo.getProcessInfo")["processInfo"]


def memory(browser: Any, view: Any, minutes: int) -> None:
    page, server, rows = opened(browser, view.url, LAPTOP), psutil.Process(view.pid), []
    tools = page.context.new_cdp_session(page)
    for minute in range(1, minutes + 1):
        redraws, _, dropped, load = measured(view.url, lambda: page.wait_for_timeout(60_000), page)
        tools.send("HeapProfiler.collectGarbage")
        sizes = [
            server.memory_info().rss,
            sum(child.memory_info().rss for child in server.children()),
            tools.send("Runtime.getHeapUsage")["usedSize"],
        ]
        now = picture(view.url)
        megabytes = (f"{size / 1e6:.0f}" for size in sizes)
        rows.append([minute, now["read"], dropped, redraws, load, *megabytes])
    page.close()
    heading = ["Minute", "Sweeps", "Dropped", "Redraws a second", "Load"]
    table([*heading, "Viewer (MB)", "Its fits (MB)", "Page's heap (MB)"], rows)


def long_recording(path: Path, monitor: fs.Monitor, sweeps: list[fs.Sweep]) -> None:
    """Record one period, then repeat its readings and add one spike in each direction."""
    list(fs.Run(monitor, sweeps, record=path))
    last = READINGS // len(monitor.names)
    with closing(sqlite3.connect(path)) as connection, connection:
        connection.executescript(f"""
            WITH RECURSIVE n(i) AS (SELECT {PERIOD + 1} UNION SELECT i + 1 FROM n WHERE i < {last})
            INSERT INTO sweeps SELECT i, '', 0, 1, 0, '', NULL FROM n;
            UPDATE sweeps SET unix_s = number / 10.0,
                time = strftime('%Y-%m-%dT%H:%M:%f+00:00', number / 10.0, 'unixepoch');
            CREATE TEMP TABLE period AS SELECT * FROM readings;
            INSERT INTO readings SELECT number, position, sensor, microstrain, uncertainty,
                weighted_microstrain, weighted_uncertainty, shift_nm, spread_microstrain, reliable,
                flags FROM sweeps JOIN period ON sweep = (number - 1) % {PERIOD} + 1
                WHERE number > {PERIOD} ORDER BY number, position;
            UPDATE readings SET microstrain = 9999 WHERE sweep = 4321 AND position = 0;
            UPDATE readings SET microstrain = -9999 WHERE sweep = 12345 AND position = 0;
        """)
        assert connection.execute("SELECT count(*) FROM readings").fetchone() == (READINGS,)


def opening(browser: Any, folder: Path, monitor: fs.Monitor, sweeps: list[fs.Sweep]) -> None:
    rows = []
    few = {s.name: fs.Window(*s.span_nm, channel=s.channel) for s in monitor.sensors[:4]}
    for own in (monitor, fs.Monitor(sweeps[0], windows=few)):
        path = folder / f"{len(own.names)}.sqlite"
        long_recording(path, own, sweeps)
        start = time.monotonic()
        with viewer(path) as view:
            page = opened(browser, view.url, LAPTOP)
            line = until(lambda page=page: drawn(page, "history.lines"))
            seconds = time.monotonic() - start
            page.close()
        is_kept = (min(line), max(line)) == (-9999, 9999)
        rows.append(
            [len(own.names), f"{seconds:.1f}", len(line), is_kept, f"{os.getloadavg()[0]:.1f}"]
        )
    table(["Sensors", "From command to history (s)", "Points", "Spikes kept", "Load"], rows)


def peaks(browser: Any, folder: Path) -> None:
    """Follow 64 peaks at 1 kHz. On each channel, one is a thermometer for the other 15."""
    zero_nm, channels = 1515.0 + 4 * np.arange(16), (1, 2, 3, 4)
    sweeps = [
        fs.Sweep(None, {f"CH {n}": fs.Peaks(zero_nm + 0.1 * sway) for n in channels})
        for sway in np.sin(2 * np.pi * np.arange(PERIOD) / PERIOD)
    ]
    sensors = {}
    for channel in channels:
        for index, nm in enumerate(zero_nm):
            law = {"temperature_from": f"s{channel}_0", "thermal_microstrain": [19.2]}
            law = law if index else {"calibration_nm": nm, "celsius": [20, 100]}
            place = {"window_nm": [nm - 1, nm + 1], "channel": channel, "limit": [-900, 900]}
            sensors[f"s{channel}_{index}"] = place | law
    fs.Monitor(sweeps[0], sensors={"sensors": sensors}).save(folder / "peaks.json")
    rows = []
    for name, options in {"No": [], "Yes": ["--record", folder / "peaks.sqlite"]}.items():
        with (
            instrument(sweeps, 1000) as address,
            viewer(folder / "peaks.json", f"{address}?peaks=1", *options) as view,
            closing(opened(browser, view.url, LAPTOP)) as page,
        ):
            rows.append([name, *measured(view.url, lambda: time.sleep(SECONDS), page)])
    table(["Peaks recorded", "Redraws a second", "Sweeps a second", "Dropped", "Load"], rows)


def main(minutes: int = 10) -> None:
    monitor, sweeps = simulated()
    with tempfile.TemporaryDirectory() as name, chromium() as browser:
        setup = Path(name, "setup.json")
        monitor.save(setup)
        with instrument(sweeps) as address, viewer(setup, address) as view:
            memory(browser, view, minutes)
            rates(browser, view.url)
        opening(browser, Path(name), monitor, sweeps)
        peaks(browser, Path(name))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
