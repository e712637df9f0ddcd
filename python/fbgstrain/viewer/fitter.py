"""Profiles, fitted in a process of low priority so that acquisition never waits for one."""

from __future__ import annotations

import multiprocessing
import os
import signal
import threading
import time
import warnings
from contextlib import suppress
from typing import Any, NamedTuple

from ..errors import Error
from ..fitting import Reconstruction
from ..fitting.fibre import Profiles
from ..monitoring.monitor import monitor_with, sensors_of, settings_of
from .session import Moment

# A sensor that no page has asked about for this long is no longer fitted.
_WANTED_S = 2.0
_REST_S = 0.2


class Fit(NamedTuple):
    """Of a `moment`: its profile, or why there is none."""

    moment: Moment
    result: Reconstruction | str


class Fitter:
    """Fits only what an open page is asking for, and always its latest sweep."""

    def __init__(self) -> None:
        self._changed, self._is_closed = threading.Condition(), False
        self._wanted: dict[int, tuple[Moment, float]] = {}
        self._fits: dict[int, Fit] = {}
        self._process: Any = None
        self._thread = threading.Thread(target=self._work, name="fbgstrain-fits", daemon=True)
        self._thread.start()

    def latest(self, moment: Moment, index: int) -> Fit | None:
        """Ask for this sensor at this `moment`, and get its last fit under the same set-up."""
        with self._changed:
            fit = self._fits.get(index)
            if moment.found is not None and not (fit and fit.moment is moment):
                self._wanted[index] = moment, time.monotonic()
                self._changed.notify()
        return fit if fit and fit.moment.monitor is moment.monitor else None

    def close(self) -> None:
        with self._changed:
            self._is_closed = True
            self._changed.notify()
            if self._process:
                self._process.kill()
        self._thread.join(5)

    def _next(self) -> tuple[int, Moment] | None:
        with self._changed:
            while self._changed.wait_for(lambda: self._wanted or self._is_closed):
                if self._is_closed:
                    break
                index = next(iter(self._wanted))
                (moment, asked), fit = self._wanted.pop(index), self._fits.get(index)
                if time.monotonic() - asked < _WANTED_S and not (fit and fit.moment is moment):
                    return index, moment
        return None

    def _work(self) -> None:
        pipe = sent = None
        while job := self._next():
            index, moment = job
            monitor = moment.monitor
            assert moment.found is not None
            try:
                if pipe is None:
                    pipe, sent = self._spawn(), None
                recipe = monitor is not sent and (sensors_of(monitor).given, settings_of(monitor))
                pipe.send((recipe, index, moment.sweep, moment.found))
                result, sent = pipe.recv(), monitor
            except (EOFError, OSError):
                result, pipe = "the fit stopped unexpectedly", None
            with self._changed:
                kept = {n: fit for n, fit in self._fits.items() if fit.moment.monitor is monitor}
                self._fits = kept | {index: Fit(moment, result)}
            time.sleep(_REST_S)
        if self._process:
            self._process.kill()
            self._process.join()

    def _spawn(self) -> Any:
        context = multiprocessing.get_context("spawn")
        ours, theirs = context.Pipe()
        process = context.Process(target=_serve, args=(theirs,), daemon=True)
        process.start()
        theirs.close()
        with self._changed:
            self._process = process
            if self._is_closed:
                process.kill()
        return ours


def _serve(pipe: Any) -> None:
    """The other process. It ends when its parent does."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    warnings.simplefilter("ignore")  # The parent has given them already.
    if hasattr(os, "nice"):
        os.nice(10)
    with suppress(EOFError, OSError):
        while True:
            recipe, index, sweep, found = pipe.recv()
            if recipe:
                profiles = Profiles(sensors_of(monitor_with(*recipe)), threads=1)
            try:
                pipe.send(profiles.fit(index, sweep, found))
            except Error as error:
                pipe.send(str(error))
