"""A simulated fibre, whose grating and load the page controls."""

from __future__ import annotations

import math
import time
from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import count
from typing import Any, NamedTuple

import numpy as np

from .._util.checks import Floats, choice, number
from .._util.clock import now
from ..errors import InputError
from ..fem import simulate_array
from ..frames import Frame, Sweep
from ..grating import APODIZATIONS, Grating
from ..monitoring import Monitor
from ..monitoring.changes import with_reference
from ..profiles import Sampled
from ..simulation.measurement import measure
from ..spectrum import Spectrum
from .live import Live
from .session import Moment


class Slider(NamedTuple):
    """One control on the page, with its range and its starting value."""

    group: str
    label: str
    unit: str
    low: float
    high: float
    step: float
    start: float


SLIDERS = {
    "strain": Slider("load", "Even strain", "µε", -1500, 1500, 10, 300),
    "gradient": Slider("load", "Gradient", "µε/mm", -60, 60, 1, 10),
    "step": Slider("load", "Step", "µε", -500, 500, 10, 0),
    "crack": Slider("load", "Crack", "µε", 0, 1000, 10, 400),
    "place": Slider("load", "Step and crack at", "%", 10, 90, 1, 65),
    "temperature": Slider("load", "Temperature", "K", -40, 40, 1, 0),
    "length_mm": Slider("grating", "Length", "mm", 4, 15, 1, 10),
    "reflectivity": Slider("grating", "Reflectivity", "%", 5, 90, 1, 30),
}
# The controls that change the grating itself, which then needs a new reference.
_GRATING = ("length_mm", "reflectivity", "apodization")
# The sensors' windows in nm. Each grating lies in the middle of its window.
_WINDOWS = {"specimen": (1538, 1546), "beam": (1546, 1554), "thermometer": (1554, 1562)}
_GRID_NM = 1536 + 0.005 * np.arange(5600)
# The time between two sweeps.
_INTERVAL_S = 0.2
# The amplitude and period of the beam's sway, and the distance over which a crack's strain falls by
# a factor of e.
_SWAY_MICROSTRAIN, _SWAY_S, _CRACK_MM = 250, 12, 0.5
# The positions at which the strain is given, as fractions of a grating's length.
_ALONG = np.linspace(0, 1, 201)

Controls = Mapping[str, Any]


def simulated_monitor() -> Monitor:
    """Return the monitor for the simulated fibre, with the controls at their starting values."""
    reference = _reference(_starting())
    return Monitor(reference, windows=_WINDOWS, temperature_sensor="thermometer")


class Simulated(Live):
    """A live session of three simulated gratings.

    The page controls the "specimen". The "beam" sways, and the "thermometer" is free of strain.
    """

    def __init__(self, monitor: Monitor, **options: Any) -> None:
        self._controls = self._shown = _starting()
        self._strain = self._strain_at_zero = np.zeros((len(_WINDOWS), len(_ALONG)))
        super().__init__(monitor, self._sweeps(), **options)

    def control(self, changed: Controls) -> None:
        """Check and apply the controls that the page has changed."""
        checked: dict[str, Any] = {}
        for name, value in changed.items():
            if choice("control", name, [*SLIDERS, "apodization"]) == "apodization":
                checked[name] = choice(name, value, APODIZATIONS)
                continue
            slider, checked[name] = SLIDERS[name], number(name, value)
            if not slider.low <= checked[name] <= slider.high:
                raise InputError(f"{name} must be from {slider.low} to {slider.high}, not {value}")
        with self.lock:
            self._controls = self._controls | checked

    def status(self) -> dict[str, Any]:
        own = {"kind": "simulated", "source": "no instrument is connected"}
        return super().status() | own | {"controls": self._controls}

    def _sweeps(self) -> Iterator[Sweep]:
        start = time.monotonic()
        for index in count(1):
            controls = self._controls
            if any(controls[name] != self._shown[name] for name in _GRATING):
                self.run.change(self._with_new_grating)
            taken = now()
            self._shown, self._strain = controls, _strain(controls, time.monotonic() - start)
            spectrum = _spectrum(controls, self._strain, controls["temperature"], index)
            yield Sweep(taken, {"simulated": Frame(spectrum.wavelength_nm, spectrum.power, taken)})
            time.sleep(_INTERVAL_S - (time.monotonic() - start) % _INTERVAL_S)

    def _with_new_grating(self, old: Monitor) -> Monitor:
        """Return a monitor for the changed grating, with a new reference taken without load."""
        pairs = zip(_WINDOWS.values(), old.sensors, strict=True)
        back_nm = [sum(window) / 2 - sensor.bragg_nm for window, sensor in pairs]
        new = with_reference(old, _reference(self._shown), back_nm)
        self._strain_at_zero = np.zeros_like(self._strain)
        self.adopt(new, Moment(old))
        return new

    def adopt(self, new: Monitor, zero: Moment | None) -> None:
        if zero and zero.truth:
            self._strain_at_zero = self._strain_at_zero + [own.values for own in zero.truth]
        # The loop already holds the next sweep, so discard the last one instead of rereading it.
        with self.lock:
            self.latest = Moment(self.latest.monitor, self.latest.number)
        super().adopt(new, zero)

    def annotated(self, moment: Moment) -> Moment:
        return replace(moment, truth=_profiles(self._shown, self._strain - self._strain_at_zero))


def _starting() -> dict[str, Any]:
    return {name: slider.start for name, slider in SLIDERS.items()} | {"apodization": "uniform"}


def _gratings(controls: Controls) -> list[Grating]:
    first, *others = (sum(window) / 2 for window in _WINDOWS.values())
    shape = {"reflectivity": controls["reflectivity"] / 100, "apodization": controls["apodization"]}
    specimen = Grating(first, controls["length_mm"], **shape)
    return [specimen, *(Grating(nm, 10, reflectivity=0.3) for nm in others)]


def _strain(controls: Controls, time_s: float) -> Floats:
    """Return the microstrain at the positions `_ALONG`, with one row per grating."""
    length_mm = controls["length_mm"]
    past_mm = length_mm * (_ALONG - controls["place"] / 100)
    specimen = (
        controls["strain"]
        + controls["gradient"] * length_mm * (_ALONG - 0.5)
        + controls["step"] * (past_mm > 0)
        + controls["crack"] * np.exp(-np.abs(past_mm) / _CRACK_MM)
    )
    beam = _SWAY_MICROSTRAIN * math.sin(2 * math.pi * time_s / _SWAY_S) * (1.2 - 0.4 * _ALONG)
    return np.array([specimen, beam, 0 * _ALONG])


def _profiles(controls: Controls, strain: Floats) -> list[Sampled]:
    each = zip(_gratings(controls), strain, strict=True)
    return [Sampled(grating.length_mm * _ALONG, row) for grating, row in each]


def _spectrum(controls: Controls, strain: Floats, warming_k: float, seed: int) -> Spectrum:
    gratings, profiles = _gratings(controls), _profiles(controls, strain)
    clean: Spectrum = simulate_array(
        gratings, _GRID_NM, strain=profiles, temperature_change_k=warming_k
    )
    return measure(clean, noise=0.01, floor=3e-5, seed=seed)


def _reference(controls: Controls) -> Spectrum:
    return _spectrum(controls, np.zeros((len(_WINDOWS), len(_ALONG))), 0, 0)
