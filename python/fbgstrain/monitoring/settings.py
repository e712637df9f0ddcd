"""A monitor's settings, which are everything that defines it except its reference."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np

from ..quantities.laws import Laws
from ..tracking.windows import Window
from .limits import Limit


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The arguments of `Monitor`, which documents them, and how its sources are to be read.

    The command, the page and the set-up file all describe a monitor by this one class. None means
    that a setting was not given.
    """

    pm_per_microstrain: float | list[float] | None = None
    windows: dict[str, Window] | None = None
    temperature_sensor: str | None = None
    length_mm: float | None = None
    reflectivity: float | None = None
    descending: bool | None = None
    limits: dict[str, Limit] = field(default_factory=dict)
    air_as_written: bool = False
    """The reference was read by the first release, which did not convert wavelengths in air."""
    transmission: bool = False
    """Files and instruments give transmission. The reference itself is always a reflectance."""
    laws: Laws | None = None
    """What a sensor file adds to the windows and the limits. It is None without such a file."""
    gauge_factor: float | None = None
    """This is only ever given. A monitor's own settings have it as `pm_per_microstrain`."""
    channel: str | None = field(default=None, compare=False)
    """The label that a single reference spectrum had in its file, such as "CH 1"."""

    def arguments(self) -> dict[str, Any]:
        """Return the keywords for `Monitor`."""
        names = (*_OPTIONS, "limits", "gauge_factor")
        return {name: getattr(self, name) for name in names} | {"sensors": self.laws}

    def stored(self) -> dict[str, Any]:
        """Return the settings as plain values, under their keys in the set-up file."""
        options = {name: getattr(self, name) for name in _OPTIONS}
        options["windows"] = self.windows and {n: _stored(w) for n, w in self.windows.items()}
        limits = {name: asdict(limit) for name, limit in self.limits.items()}
        rest: dict[str, Any] = {"air_as_written": self.air_as_written, "limits": limits}
        rest |= {"transmission": self.transmission, "laws": self.laws and self.laws.stored()}
        rest["channel"] = self.channel
        return {"options": options} | {key: value for key, value in rest.items() if value}

    @classmethod
    def from_stored(cls, content: Mapping[str, Any]) -> Settings:
        """Return the settings from the result of `stored`, in this release or an earlier one."""
        options = dict(content["options"])
        if windows := options.get("windows"):
            options["windows"] = {name: Window(**window) for name, window in windows.items()}
        return cls(
            **options,
            limits={name: Limit(**own) for name, own in (content.get("limits") or {}).items()},
            air_as_written=bool(content.get("air_as_written")),
            transmission=bool(content.get("transmission")),
            laws=Laws.from_stored(content["laws"]) if "laws" in content else None,
            channel=content.get("channel") and str(content["channel"]),
        )

    def changes_since(self, earlier: Settings) -> str:
        """Return what differs from the `earlier` settings, in words, or "" if nothing does."""
        old, new = (replace(each, channel=None).stored() for each in (earlier, self))
        changes = list(_differences("", old.pop("options") | old, new.pop("options") | new))
        more = f"; and {len(changes) - _MOST_CHANGES} more" if changes[_MOST_CHANGES:] else ""
        return "; ".join(changes[:_MOST_CHANGES]) + more


# The most changes that one message lists.
_MOST_CHANGES = 12
# The stored settings whose entries are listed one by one, also if all of them are new or removed.
_GROUPS = ("windows", "limits", "laws", "laws.sensors", "laws.formulas", "laws.supplied")
# The set-up file keeps the first six settings together, as its "options".
_OPTIONS = tuple(Settings.__dataclass_fields__)[:6]


def _stored(window: Window) -> dict[str, Any]:
    """Return a window as plain values. Keys that later versions added appear only if set."""
    added = "channel", "gauge_factor"
    return {key: value for key, value in asdict(window).items() if value or key not in added}


def _differences(path: str, old: Any, new: Any) -> Iterator[str]:
    """Yield a phrase for each value that differs between two nested dictionaries."""
    if path in _GROUPS or (isinstance(old, dict) and isinstance(new, dict)):
        old, new = old or {}, new or {}
        for key in old | new:
            yield from _differences(f"{path}.{key}" if path else key, old.get(key), new.get(key))
    elif old != new:
        name = path.removeprefix("laws.")
        if old is None or new is None:
            yield f"{name} is removed" if new is None else f"{name} is set to {_shown(new)}"
        elif not _is_close(old, new):
            yield f"{name} changes from {_shown(old)} to {_shown(new)}"


def _is_close(old: Any, new: Any) -> bool:
    """Default sensitivities differ in their last digits if the windows do, which is no news."""
    is_numbers = all(isinstance(each, list) for each in (old, new)) and len(old) == len(new)
    return is_numbers and bool(np.allclose(old, new, rtol=1e-6, atol=0))


def _shown(value: Any) -> str:
    if isinstance(value, dict):
        given = (f"{k} {_shown(v)}" for k, v in value.items() if v is not None and v is not False)
        return f"({', '.join(given)})"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_shown, value[:8]))}{', ...' if value[8:] else ''}]"
    return f"{value:.8g}" if isinstance(value, float) else f"{value!r:.80}"
