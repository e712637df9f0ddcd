"""Fits strain profiles in a separate, low-priority process, so that acquisition never waits."""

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
from ..monitoring.monitor import monitor_with, sensors_of, settings_of, supplied_to
from .session import Moment

# A request for a fit is discarded if no page has repeated it within this time.
_WANTED_S = 2.0
# The pause after each fit, which leaves processor time for the rest of the viewer.
_REST_S = 0.2


class Fit(NamedTuple):
    """The profile that was fitted at a `moment`, or a text that says why the fit failed."""

    moment: Moment
    result: Reconstruction | str


class Fitter:
    """Fits the sensors that open pages ask for, always on the latest sweep that was requested."""

    def __init__(self) -> None:
        self._changed, self._is_closed = threading.Condition(), False
        self._wanted: dict[int, tuple[Moment, float]] = {}
        self._fits: dict[int, Fit] = {}
        self._process: Any = None
        self._thread = threading.Thread(target=self._work, name="fbgstrain-fits", daemon=True)
        self._thread.start()

    def latest(self, moment: Moment, index: int) -> Fit | None:
        """Request a fit of sensor `index` at this `moment`, without waiting for it.

        Return the sensor's latest finished fit, if that was made with the same monitor.
        """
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
        """Wait for the next request, and return its sensor and moment, or None after `close`."""
        with self._changed:
            while True:
                self._changed.wait_for(lambda: self._wanted or self._is_closed)
                if self._is_closed:
                    return None
                index = next(iter(self._wanted))
                (moment, asked), fit = self._wanted.pop(index), self._fits.get(index)
                if time.monotonic() - asked < _WANTED_S and not (fit and fit.moment is moment):
                    return index, moment

    def _work(self) -> None:
        """Pass each request to the fitting process. This runs on the fitter's thread."""
        pipe = sent = None
        while job := self._next():
            index, moment = job
            monitor = moment.monitor
            assert moment.found is not None
            try:
                if pipe is None:
                    pipe, sent = self._spawn(), None
                # Send the reference and the settings only when the monitor has changed.
                recipe = monitor is not sent and (sensors_of(monitor).given, settings_of(monitor))
                pipe.send((recipe, supplied_to(monitor), index, moment.sweep, moment.found))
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
        """Start the fitting process, and return this end of the pipe to it."""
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
    """Answer requests for fits. This runs in the fitting process, until its parent ends."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    warnings.simplefilter("ignore")  # The parent has already shown these warnings.
    if hasattr(os, "nice"):
        os.nice(10)
    with suppress(EOFError, OSError):
        while True:
            recipe, supplied, index, sweep, found = pipe.recv()
            if recipe:
                monitor = monitor_with(*recipe)
                profiles = Profiles(sensors_of(monitor), threads=1)
            monitor.supply(supplied)
            try:
                pipe.send(profiles.fit(index, sweep, found))
            except Error as error:
                pipe.send(str(error))
