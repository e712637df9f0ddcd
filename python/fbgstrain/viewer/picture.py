"""Converts one moment into the numbers and curves that the page draws, which form a "picture"."""

from __future__ import annotations

import base64
import math
from datetime import datetime
from typing import Any, NamedTuple

import numpy as np

from .._util.checks import Floats
from .._util.clock import unix_s
from ..estimation.estimator import peak_reading
from ..frames import Peaks
from ..monitoring.monitor import sensors_of, settings_of
from ..recording.schema import COLUMNS
from ..results.flags import WARNINGS, flag_bits
from ..results.quantities import STRAIN
from ..spectrum import Trace
from .fitter import Fit, Fitter
from .playback import Playback
from .session import Moment, Session
from .thinning import POINT, broken, extremes

# A long spectrum is cut into this many stretches, and each one's minimum and maximum are drawn.
_STRETCHES = 600
# The plot's margins in dB below the background and above the highest peak.
_BELOW_DB, _ABOVE_DB = 8, 5
# The close-up of the lobes extends this many peak widths to each side.
_WIDTHS = 8
# Peaks are drawn as lines of these heights, on an axis that ends this far beyond them.
_REFERENCE_HEIGHT, _SWEEP_HEIGHT, _BESIDE_NM = 0.4, 0.9, 3
_SHIFT, _WEIGHTED = COLUMNS.index("shift_nm"), COLUMNS.index("weighted_microstrain")

Span = tuple[float, float]


class View(NamedTuple):
    """What one page has chosen to look at.

    `sensor` is the index of the picked sensor, and `plotted` those in the history plot. `number` is
    a sweep of a recording, or None for the latest. `whole` selects the whole run's history, and
    `weighted` the weighted mean. Formulas are counted after the sensors. While a recording plays,
    `ahead_s` is the time that has passed since the sweep `number`.
    """

    sensor: int = 0
    plotted: tuple[int, ...] = ()
    channel: str | None = None
    number: int | None = None
    whole: bool = False
    weighted: bool = False
    zoom_nm: Span | None = None
    ahead_s: float = 0


def picture(session: Session, fitter: Fitter, view: View) -> dict[str, Any]:
    """Return everything that the page draws for this view, as values for JSON."""
    number, ahead_s = view.number, 0.0
    if view.ahead_s and number and isinstance(session, Playback):
        number, ahead_s = session.later(number, view.ahead_s)
    moment, status = session.moment(number), session.status()
    sensors, rows = sensors_of(moment.monitor), _sensors(moment)
    index = min(max(view.sensor, 0), len(rows) - 1)
    has_lobes = index < len(sensors.names) and not sensors.matcher
    has_profile = has_lobes and sensors.names[index] in sensors.strain_sensors
    events = session.events(moment)
    return status | {
        "number": moment.number,
        "time": moment.time and moment.time.isoformat(),
        "earlier": moment.earlier,
        "note": moment.note,
        "picked": index,
        "thermal": sensors.temperature_sensor,
        "sensors": rows,
        "events": [[event.time.isoformat(), event.kind, event.message] for event in events],
        "spectrum": _spectrum(moment, index, view),
        "lobes": _lobes(moment, index, has_profile) if has_lobes else None,
        "history": _history(session, moment, view, status["start"]),
        "profile": _profile(fitter.latest(moment, index), index) if has_profile else None,
        "peaks_only": bool(sensors.matcher),
        "ahead_s": ahead_s,
    }


def _sensors(moment: Moment) -> list[dict[str, Any]]:
    """Return the rows of the table, which are the sensors and then the formulas."""
    monitor, laws = moment.monitor, settings_of(moment.monitor).laws
    rows = []
    for index, (name, unit) in enumerate(sensors_of(monitor).units.items()):
        sensor = monitor.sensors[index] if index < len(monitor.names) else None
        values, flags = [math.nan] * len(COLUMNS), tuple[str, ...]()
        if sensor and moment.values is not None:
            values, flags = moment.values[index].tolist(), moment.flags[index]
        row: dict[str, Any] = dict(zip(COLUMNS, map(_number, values), strict=True))
        value, sigma, reliable = values[0], values[1], not flag_bits(flags) & WARNINGS
        if moment.quantities:
            own = moment.quantities[name]
            value, sigma, reliable = own.value, own.uncertainty, bool(own.reliable)
        has_means, limit = bool(sensor) and unit == STRAIN, monitor.limits.get(name)
        is_weighted = bool(has_means and laws and laws.sensors[name].weighted)
        on_weighted = is_weighted or bool(has_means and limit and limit.weighted)
        watched = values[_WEIGHTED] if on_weighted else value
        row |= {
            "name": name,
            "bragg_nm": sensor and sensor.bragg_nm,
            "pm_per_microstrain": sensor and sensor.pm_per_microstrain,
            "flags": flags,
            "reliable": reliable,
            "limit": limit and {"low": limit.low, "high": limit.high, "weighted": on_weighted},
            "alarm": bool(limit and limit.side(watched, 0, unit=unit)) or name in moment.alarms,
            "value": _number(value),
            "value_uncertainty": _number(sigma),
            "unit": unit,
            "has_means": has_means,
            "is_weighted": is_weighted,
            "formula": laws.formulas[name].value if laws and not sensor else None,
        }
        rows.append(row)
    return rows


def _spectrum(moment: Moment, index: int, view: View) -> dict[str, Any]:
    """Return the curves of the chosen channel, and the marks of its gratings.

    Channels without gratings are offered too, which helps a user who is looking for a grating.
    """
    sensors = sensors_of(moment.monitor)
    names = [name or "" for name in moment.monitor.references]
    references: list[Trace | None] = [*moment.monitor.references.values()]
    traces: list[Trace | None] = [None] * len(names)
    if moment.sweep:
        traces = list(sensors.traces(moment.sweep))
        for name, frame in moment.sweep.frames.items():
            if frame in traces:
                names[traces.index(frame)] = names[traces.index(frame)] or name
            else:
                names, references, traces = [*names, name], [*references, None], [*traces, frame]
    shown = sensors.channel_of[index] if index < len(sensors.names) else 0
    shown = names.index(view.channel) if view.channel in names else shown
    own = [place for place, channel in enumerate(sensors.channel_of) if channel == shown]
    marks = [[place, _centre_nm(moment, place)] for place in own]
    pair = references[shown], traces[shown]
    curves = _peaks(*pair) if sensors.matcher else _levels(*pair, view.zoom_nm)
    return curves | {"channels": names, "channel": names[shown], "marks": marks}


def _peaks(reference: Trace | None, trace: Trace | None) -> dict[str, Any]:
    """Return curves with an upright line for each peak, in place of spectra."""
    zero_nm, now_nm = (
        each.wavelength_nm if isinstance(each, Peaks) else np.empty(0)
        for each in (reference, trace)
    )

    def upright(peaks_nm: Floats, height: float) -> Floats:
        return np.array([np.repeat(peaks_nm, 3), np.tile([0, height, np.nan], len(peaks_nm))])

    zero, now = upright(zero_nm, _REFERENCE_HEIGHT), upright(now_nm, _SWEEP_HEIGHT)
    if len(known_nm := zero_nm if len(zero_nm) else now_nm.round()):
        # A base line keeps the axis steady while the peaks move.
        zero = np.c_[zero, [[known_nm.min() - _BESIDE_NM, known_nm.max() + _BESIDE_NM], [0, 0]]]
    curves = {"reference": _packed(x=zero[0], y=zero[1]), "sweep": _packed(x=now[0], y=now[1])}
    return curves | {"range_db": (0, 1)}


def _centre_nm(moment: Moment, index: int) -> float | None:
    """Return the grating's wavelength in the spectrum that is shown, or None if it is lost."""
    shift_nm = 0.0
    if moment.found is not None and moment.values is not None:
        shift_nm = moment.found.shift_nm[index]
        shift_nm = moment.values[index, _SHIFT] if np.isnan(shift_nm) else shift_nm
    return _number(moment.monitor.sensors[index].bragg_nm + shift_nm)


def _lobes(moment: Moment, index: int, is_strain: bool) -> dict[str, Any]:
    """Return the close-up of a grating, with its reference shifted onto the sweep to compare."""
    sensors, sensor = sensors_of(moment.monitor), moment.monitor.sensors[index]
    centre_nm = _centre_nm(moment, index)
    trace, peak, spread_nm = None, None, 0.0
    if moment.sweep and moment.found is not None:
        trace = sensors.pair_of(index, moment.sweep)[1]
        spread_nm = moment.found.spread_nm[index]
        peak = peak_reading(sensors, index, moment.sweep, moment.found)
    # Round the range to whole peak widths, so that noise does not shake the axis.
    reach_nm = sensor.width_nm * (_WIDTHS + round(2 * np.nan_to_num(spread_nm) / sensor.width_nm))
    moved_nm = 0.0 if centre_nm is None else centre_nm - sensor.bragg_nm
    middle_nm = sensor.width_nm * round((sensor.bragg_nm + moved_nm) / sensor.width_nm)
    span_nm = middle_nm - reach_nm, middle_nm + reach_nm
    return _levels(moment.monitor.references[sensor.channel], trace, span_nm, moved_nm) | {
        "span_nm": span_nm,
        "mean_nm": centre_nm if trace else None,
        "peak_nm": peak and _number(sensor.bragg_nm + peak.shift_nm),
        "peak_microstrain": _number(peak.microstrain) if peak and is_strain else None,
    }


def _levels(
    reference: Trace | None, trace: Trace | None, span_nm: Span | None, moved_nm: float = 0.0
) -> dict[str, Any]:
    """Return both curves in dB, with an axis range in steps of 5 dB so that it stays steady."""
    curves = {"reference": _in_db(reference, span_nm, moved_nm), "sweep": _in_db(trace, span_nm)}
    ends = []
    for _, levels in curves.values():
        if len(lit := levels[np.isfinite(levels)]):
            ends += [np.quantile(lit, 0.1) - _BELOW_DB, lit.max() + _ABOVE_DB]
    low, high = (min(ends), max(ends)) if ends else (-60, 0)
    low, high = 5 * round(low / 5), 5 * round(high / 5)
    packed = {name: _packed(x=x, y=np.maximum(y, low - 20)) for name, (x, y) in curves.items()}
    return packed | {"range_db": (low, high)}


def _in_db(trace: Trace | None, span_nm: Span | None, moved_nm: float = 0) -> tuple[Floats, Floats]:
    """Return a trace's wavelengths and levels within `span_nm`, thinned for drawing."""
    if trace is None:
        return np.empty(0), np.empty(0)
    grid, power = trace.wavelength_nm + moved_nm, trace.power
    if span_nm:
        first, last = np.searchsorted(grid, span_nm)
        grid, power = (array[max(first - 1, 0) : last + 1] for array in (grid, power))
    if len(grid) > 2 * _STRETCHES:
        picks = extremes(power, -(-len(grid) // _STRETCHES))
        grid, power = grid[picks], power[picks]
    with np.errstate(divide="ignore"):
        return grid, 10 * np.log10(np.maximum(power, 0))


def _history(session: Session, moment: Moment, view: View, start: str | None) -> dict[str, Any]:
    """Return the plotted values against time, and the time of the moment."""
    plotted = tuple(sorted(set(view.plotted) & set(range(len(sensors_of(moment.monitor).units)))))
    lines = {}
    if plotted:
        points = session.history(moment, plotted, whole=view.whole)[:, :, int(view.weighted)]
        breaks = session.breaks()
        for index, line in zip(plotted, points.swapaxes(0, 1), strict=True):
            lines[index] = _packed(**dict(zip(POINT, broken(line, breaks).T, strict=True)))
    now_s = start and moment.time and unix_s(moment.time) - unix_s(datetime.fromisoformat(start))
    return {"lines": lines, "now_s": now_s}


def _profile(fit: Fit | None, index: int) -> dict[str, Any] | None:
    """Return a fitted profile, with the true profile if the fibre is simulated."""
    if fit is None:
        return None
    moment, result = fit
    if not isinstance(result, str) and math.isnan(result.mean_microstrain):
        result = "the temperature that compensates this sensor is not known here"
    if isinstance(result, str):
        return {"number": moment.earlier or moment.number, "error": result}
    truth = None
    if moment.truth:
        # A simulated grating is symmetric, so its gauge is in its middle.
        known = moment.truth[index]
        along_mm = np.array(known.position_mm) - (known.position_mm[-1] - result.gauge_mm) / 2
        true = np.interp(result.position_mm, along_mm, known.values)
        # A spectrum cannot tell a profile from its mirror image, so show the one nearer the truth.
        if (true - true[::-1]) @ result.microstrain < 0:
            result = result.mirrored()
        truth = _packed(x=result.position_mm, y=true)
    return {
        "number": moment.earlier or moment.number,
        "fitted": _packed(x=result.position_mm, y=result.microstrain, sigma=result.uncertainty),
        "truth": truth,
        "mean": _number(result.mean_microstrain),
        "mean_uncertainty": _number(result.mean_uncertainty),
        "resolution_mm": _number(result.resolution_mm),
        "flags": result.flags,
        "reliable": bool(result.reliable),
    }


def _packed(**columns: Floats) -> dict[str, str]:
    """Encode arrays as base64 float64, which keeps NaN and is much faster than JSON numbers."""
    return {
        name: base64.b64encode(np.asarray(values, "<f8").tobytes()).decode()
        for name, values in columns.items()
    }


def _number(value: float) -> float | None:
    """Return the value for JSON, which has no NaN or infinity."""
    return float(value) if math.isfinite(value) else None
