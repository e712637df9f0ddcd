"""The live loop: outages, dropped sweeps, limits and events."""

import threading
import time
from dataclasses import replace
from itertools import islice

import numpy as np
import pytest

import fbgstrain as fs
from tests.instruments.samples import GRID, KINDS, monitor, sweep


@pytest.mark.parametrize("kind", KINDS)
def test_an_outage_is_told_of_and_ends(kind):
    emulators, events = [fs.Emulator(kind, replay=[sweep(100)], rate_hz=50)], []

    def on_event(event):
        events.append(event.kind)
        if event.kind == "silent":
            assert run.is_silent
            emulators.append(fs.Emulator(kind, port=emulators[0].port, replay=[sweep(400)]))

    with fs.Run(monitor(), emulators[0].address, on_event=on_event) as run:
        updates = iter(run)
        assert next(updates).readings.microstrain == pytest.approx([100], abs=3)
        emulators[0].close()
        update = next(u for u in updates if u.readings.microstrain[0] > 200)
    emulators[1].close()
    assert update.readings.microstrain == pytest.approx([400], abs=3)
    assert [kind for kind in events if kind != "dropped"] == ["silent", "back"]
    assert run.outages == 1
    assert not run.is_silent


def test_an_instrument_that_has_stopped_scanning_stays_silent():
    def on_event(event):
        events.append(event.kind)
        threading.Thread(target=stop_after_more_tries).start()

    def stop_after_more_tries():
        for _ in range(3):
            clients.acquire(timeout=60)
        run.stop()

    def serve_counted(client, port):
        clients.release()
        serve(client, port)

    events, clients = [], threading.Semaphore(0)
    with fs.Emulator("sm125", replay=[sweep()], rate_hz=1e-6) as emulator:
        serve, emulator.server.serve = emulator.server.serve, serve_counted
        emulator.server.encoded(0)
        run = fs.Run(monitor(), emulator.address, timeout_s=0.2, on_event=on_event)
        assert len(list(islice(run, 2))) == 1
    assert events[-1] == "silent"


def test_a_slow_consumer_drops_sweeps_and_counts_each():
    with (
        fs.Emulator("hyperion", replay=[sweep()], rate_hz=500) as emulator,
        fs.Run(monitor(), emulator.address) as run,
    ):
        updates = iter(run)
        first = next(updates)
        while emulator.server.clock.last < first.sweep.count + 200:
            time.sleep(0.02)
        later = list(islice(updates, 40))
    assert sum(update.dropped for update in later) > 100
    assert run.read + run.dropped - first.dropped == later[-1].sweep.count - first.sweep.count + 1


def test_a_counter_that_starts_again():
    counts = [5, 6, 9, 2, 3]
    events = []
    run = fs.Run(monitor(), [replace(sweep(), count=n) for n in counts], on_event=events.append)
    assert [update.dropped for update in run] == [0, 0, 2, 2, 0]
    assert sum(event.value for event in events) == run.dropped == 4


def test_a_limit_has_hysteresis():
    strains = [0, 520, 480, 520, 400, -320, -280, 520, 0]
    limits = {"fbg1": fs.Limit(-300, 500, hysteresis=50)}
    run = fs.Run(monitor(), map(sweep, strains), limits=limits)
    told = [(u.number, e.kind, round(e.value, -1)) for u in run for e in u.events]
    assert told == [
        (2, "limit", 520),
        (5, "within_limits", 400),
        (6, "limit", -320),
        (8, "limit", 520),
        (9, "within_limits", 0),
    ]


def test_only_a_lasting_fault_is_an_event():
    dark = fs.Sweep(None, {"CH 1": fs.Frame(GRID, np.full(len(GRID), np.nan))})
    sweeps = [sweep()] * 2 + [dark] * 3 + [sweep()] * 2 + [dark] * 12 + [sweep()] * 15
    told = [(u.number, e.kind, e.sensor) for u in fs.Run(monitor(), sweeps) for e in u.events]
    assert told == [(17, "unreliable", "fbg1"), (29, "reliable", "fbg1")]


def test_limits_are_saved_with_the_set_up(tmp_path):
    limits = {"fbg1": fs.Limit(high=20, weighted=True)}
    monitor(limits=limits).save(tmp_path / "setup.json")
    assert fs.Monitor.load(tmp_path / "setup.json").limits == limits


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: fs.Limit(), "needs a low end"),
        (lambda: fs.Limit(5, -5), "needs a low end"),
        (lambda: fs.Limit(float("nan")), "low"),
        (lambda: monitor(limits={"tip": fs.Limit(0)}), "'tip'"),
        (lambda: fs.Run(monitor(), 7), "source must be"),
        (lambda: list(fs.Run(monitor(), "sm125://127.0.0.1:1", once=True)), "cannot connect"),
    ],
)
def test_bad_input(make, cause):
    with pytest.raises(fs.InputError, match=cause):
        make()
