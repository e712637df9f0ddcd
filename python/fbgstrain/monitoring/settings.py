"""A monitor's settings, which are everything that defines it except its reference."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Any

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

    def arguments(self) -> dict[str, Any]:
        """Return the keywords for `Monitor`."""
        return {name: getattr(self, name) for name in (*_OPTIONS, "limits")}

    def stored(self) -> dict[str, Any]:
        """Return the settings as plain values, under their keys in the set-up file."""
        options = {name: getattr(self, name) for name in _OPTIONS}
        options["windows"] = self.windows and {n: _stored(w) for n, w in self.windows.items()}
        limits = {name: asdict(limit) for name, limit in self.limits.items()}
        rest = {"air_as_written": self.air_as_written, "limits": limits}
        rest["transmission"] = self.transmission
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
        )


# The set-up file keeps the first six settings together, as its "options".
_OPTIONS = tuple(Settings.__dataclass_fields__)[:6]


def _stored(window: Window) -> dict[str, Any]:
    """Return a window as plain values. An unset `channel` is left out, as version 2 requires."""
    return {key: value for key, value in asdict(window).items() if value or key != "channel"}
