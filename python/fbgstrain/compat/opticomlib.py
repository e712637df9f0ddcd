"""Replaces opticomlib's `FBG`, with the same arguments and signal types. See docs/migrating.md."""

from __future__ import annotations

import importlib
import math
import time
import warnings
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._util.checks import Floats, number, positive
from ..errors import InputError, InputWarning
from ..grating import APODIZATIONS
from ..profiles import Function
from ..simulation.spectra import LIGHT_NM_PER_PS
from ._coupled_modes import Design

__all__ = ["FBG"]

_LIGHT_M_PER_S = 1e3 * LIGHT_NM_PER_PS
# opticomlib's names for apodizations.
_SHAPES = {
    "uniform": None,
    "rcos": APODIZATIONS["sin2"],
    "gaussian": APODIZATIONS["gaussian"],
    "parabolic": APODIZATIONS["parabolic"],
}


class _NotASignalError(InputError, TypeError):
    """The input is not a signal. Callers of opticomlib's `FBG` expect a `TypeError` for this."""


def FBG(
    input: Any,
    neff: float = 1.45,
    v: float = 1.0,
    landa_D: float | None = None,
    fc: float | None = None,
    kL: float | None = None,
    L: float | None = None,
    N: int | None = None,
    dneff: float | None = None,
    vdneff: float | None = None,
    apodization: str | Function = "uniform",
    F: float = 0,
    print_params: bool = True,
    filtfilt: bool = True,
    retH: bool = False,
) -> Any:
    """Reflect an `opticomlib.optical_signal` from a fibre Bragg grating.

    Specify the grating in one of two ways:

    - Give `fc` or `landa_D`, and `dneff` or `vdneff`, and `kL`, `N` or `L`. Within each of these
    groups, the first one that is given is used. A zero counts as not given.
    - Give `landa_D` and `kL`, and `N` or `L`.

    The sampling rate and the carrier frequency come from `opticomlib.gv`.

    Args:
        input: The signal, in one polarisation or two, with or without noise.
        neff: The effective index. The default is 1.45.
        v: The visibility of the index fringes. The default is 1.
        landa_D: The design wavelength in m, which is twice `neff` times the period.
        fc: The centre frequency in Hz.
        kL: The coupling coefficient times the length.
        L: The length in m.
        N: The number of periods.
        dneff: The mean change of the index.
        vdneff: The amplitude of the index modulation, for a grating with no mean change.
        apodization: `"uniform"` (the default), `"rcos"`, `"gaussian"`, `"parabolic"`, or a function
            of the position, which runs from -1/2 to 1/2.
        F: The chirp. The detuning times the length falls by this many radians from one end to the
            other. The default is 0.
        print_params: If true (the default), print the grating's parameters.
        filtfilt: If true (the default), remove the group delay at the centre frequency.
        retH: If true, also return the frequency response H. The default is false.

    Returns:
        The reflected `optical_signal`. With `retH`, the tuple `(signal, H)`, in which H is ordered
        by ascending frequency.

    Raises:
        ImportError: opticomlib is not installed.
        InputError: `input` is not an `optical_signal`, or the grating is incomplete or invalid.
        TooLargeError: The grating needs more segments than fit in memory.

    Warns:
        InputWarning: The peak does not fit in the simulated band, the name of the apodization is
            unknown, or `kL` is combined with a negative index change.

    Examples:
        A uniform grating reflects tanh²(kL) at its centre. This example needs opticomlib.

        >>> import numpy as np
        >>> from fbgstrain.compat.opticomlib import FBG
        >>> from opticomlib import gv, optical_signal  # doctest: +SKIP
        >>> _ = gv(sps=16, fs=200e9)  # doctest: +SKIP
        >>> light = optical_signal(np.ones(2000))  # doctest: +SKIP
        >>> options = {"vdneff": 1e-4, "kL": 1, "print_params": False, "retH": True}
        >>> output, H = FBG(light, fc=gv.f0, **options)  # doctest: +SKIP
        >>> print(f"{np.abs(H).max() ** 2:.2f}")  # doctest: +SKIP
        0.58
    """
    started = time.perf_counter()
    try:
        opticomlib = importlib.import_module("opticomlib")
    except ImportError as error:
        raise ImportError("FBG works on opticomlib's signals; pip install opticomlib") from error
    if not isinstance(input, opticomlib.optical_signal):
        raise _NotASignalError(
            f"input must be an optical_signal, not {type(input).__name__}; "
            "wrap it in opticomlib.optical_signal"
        )
    given = {"landa_D": landa_D, "fc": fc, "kL": kL, "L": L, "N": N}
    design = _design(neff, v, given, dneff, vdneff, F, _shape(apodization))

    offset_hz = np.fft.fftshift(np.fft.fftfreq(input.signal.shape[-1], opticomlib.gv.dt))
    if opticomlib.gv.f0 + offset_hz[0] <= 0:
        raise InputError("the band reaches below zero frequency; lower gv.fs")
    wavelength_m = _LIGHT_M_PER_S / (opticomlib.gv.f0 + offset_hz)
    if kL and design.modulation < 0:
        warnings.warn(
            "kL with a negative index change gives opticomlib a negative length, and a response "
            "that runs backwards in time; that is kept, so give L for the true one",
            InputWarning,
            stacklevel=2,
        )
        response = replace(design, chirp_rad=-design.chirp_rad).reflection(wavelength_m).conj()
    else:
        response = design.reflection(wavelength_m)
    centre = int(np.abs(wavelength_m - design.centre_m).argmin())
    power = np.abs(response) ** 2
    if not wavelength_m[-1] <= design.centre_m <= wavelength_m[0] or power.min() > power.max() / 2:
        warnings.warn(
            "the grating's peak does not fit in the simulated band; raise gv.fs or move the centre",
            InputWarning,
            stacklevel=2,
        )
    step_hz = 1 / (len(offset_hz) * opticomlib.gv.dt)
    # Compute the group delay over the two frequency steps below the centre, as opticomlib does.
    near = response[max(centre - 2, 0) : max(centre, 1) + 1]
    delays_s = np.angle(near[1:] * near[:-1].conj()) / (2 * math.pi * step_hz)
    if print_params:
        print(_summary(design, power, centre, delays_s, step_hz))
    if filtfilt and len(delays_s):
        response *= np.exp(-2j * math.pi * delays_s[-1] * offset_hz)

    transfer = np.fft.ifftshift(response)
    fields = [input.signal, input.noise] if isinstance(input.noise, np.ndarray) else [input.signal]
    output = opticomlib.optical_signal(*(_filter(field, transfer) for field in fields))
    output.execution_time = time.perf_counter() - started
    return (output, response) if retH else output


def _filter(field: NDArray[Any], transfer: NDArray[Any]) -> NDArray[Any]:
    return np.fft.ifft(np.fft.fft(field) * transfer)


def _shape(apodization: object) -> Function | None:
    """Return the apodization as a real function of position, or `None` for a uniform grating."""
    if callable(apodization):
        return lambda z: _real(apodization(z))
    names = ", ".join(map(repr, _SHAPES))
    if not isinstance(apodization, str):
        raise InputError(f"apodization must be a function or one of {names}, not {apodization!r}")
    if apodization not in _SHAPES:
        message = f"apodization {apodization!r} is none of {names}, so the grating is uniform"
        warnings.warn(message, InputWarning, stacklevel=3)
    return _SHAPES.get(apodization)


def _real(values: Any) -> Any:
    """Return the real part of values such as `exp(1j * pi)`, and refuse truly complex ones."""
    if np.iscomplexobj(values) and (np.abs(np.imag(values)) > 1e-9 * np.abs(values)).any():
        raise InputError(
            "apodization is complex, for which opticomlib's equations do not conserve power; "
            "use a real one, or fbgstrain.Grating with phase_shifts"
        )
    return np.real(values)


def _design(
    neff: float,
    v: float,
    given: dict[str, Any],
    dneff: float | None,
    vdneff: float | None,
    chirp: float,
    shape: Function | None,
) -> Design:
    """Build the grating from the arguments of `FBG`, with opticomlib's order of precedence."""
    neff, v = positive("neff", neff), number("v", v)
    design_m, fc, strength, length_m, periods = (
        0.0 if value is None else positive(name, value, or_zero=True)
        for name, value in given.items()
    )
    mean = 0.0 if dneff is None else number("dneff", dneff)
    modulation = v * mean if mean or vdneff is None else number("vdneff", vdneff)
    by_index = bool(mean or modulation)
    if not (fc or design_m):
        raise InputError("the grating has no wavelength; give fc or landa_D")
    if not by_index and (fc or not strength):
        raise InputError("the grating has no strength; give dneff or vdneff, or kL with landa_D")
    if not v and strength and (mean or not by_index):
        raise InputError("v is zero, so no grating reaches kL; give a positive v")
    if fc:
        design_m = _LIGHT_M_PER_S / fc / (1 + mean / neff)
    if periods:
        length_m = periods * design_m / (2 * neff)
    if by_index and strength:
        length_m = strength * design_m / (math.pi * abs(modulation))
    if not length_m:
        raise InputError("the grating has no length; give L or N, or kL with dneff or vdneff")
    if not by_index:
        modulation = strength * design_m / (math.pi * length_m)
        mean = modulation / v
    # Glass is opaque at wavelengths far below a millimetre, so this number must be in nm or um.
    if design_m > 1e-3:
        raise InputError(
            f"the design wavelength comes to {design_m:g} m; give landa_D in metres or fc in Hz"
        )
    return Design(neff, design_m, length_m, mean, modulation, number("F", chirp), shape)


def _summary(design: Design, power: Floats, centre: int, delays_s: Floats, step_hz: float) -> str:
    """Return the table of parameters that `print_params` prints."""
    period_m = design.design_m / (2 * design.n_eff)
    metres_per_hz = design.centre_m**2 / _LIGHT_M_PER_S
    above_half = np.flatnonzero(power >= power.max() / 2)
    width_hz = (above_half[-1] - above_half[0] + 1) * step_hz
    delay_change_s = delays_s[0] - delays_s[1] if len(delays_s) == 2 else math.nan
    rows = {
        "Λ": f"{1e9 * period_m:.1f} nm",
        "N": f"{design.length_m / period_m:.0f}",
        "L": f"{1e3 * design.length_m:.1f} mm",
        "λc": f"{1e9 * design.centre_m:.3f} nm",
        "Δf": f"{1e-9 * width_hz:.1f} GHz (Δλ = {1e12 * width_hz * metres_per_hz:.1f} pm)",
        "\N{GREEK SMALL LETTER RHO}o": f"{math.sqrt(power.max()):.2f}",
        "loss": f"{-10 * math.log10(power[centre]) if power[centre] else math.inf:.1f} dB",
        "vδneff": f"{design.modulation:.1e}",
        "kL": f"{math.pi * design.modulation * design.length_m / design.design_m:.1f}",
        "D(λc)": f"{1e3 * delay_change_s / (step_hz * metres_per_hz):.1f} ps/nm",
    }
    if design.chirp_rad:
        swing_m = period_m**2 * abs(design.chirp_rad) / (2 * math.pi * design.length_m)
        rows |= {"F": f"{design.chirp_rad:.1f}", "ΔΛ": f"{1e12 * swing_m:.1f} pm"}
    return "\n".join(["Fibre Bragg grating", *(f" - {name} = {row}" for name, row in rows.items())])
