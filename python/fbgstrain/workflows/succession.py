"""Decides which peak belongs to which grating, from one file of a list to the next.

Workers read each file alone, starting from the reference or from the state of a given monitor. That
is correct until gratings come close to each other or move far. From then on, `many_files` also
follows them through all the files in order. A frame then has two readings, `alone` and `followed`.
If they disagree, `followed` is used only if the files form a series: steps of one motion, in order
of time. Every decision here depends only on the order and contents of the files, and not on which
worker read them.
"""

from __future__ import annotations

from collections import deque
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._util.checks import Floats
from ..results.flags import BIT, WARNINGS
from ..tracking.sensors import Sensors

# A step is a grating's change of wavelength from one frame to the next. Two gratings may have
# passed each other if their distance, minus a peak's width, is less than this many steps.
# Both may move, and each step may be twice as long as the last.
_STEPS_OF_ROOM = 4
# A frame continues a series if extrapolating the two frames before it predicts it this many times
# better than the starting wavelengths do. Loads in random order are usually predicted worse.
_BETTER = 2
# These flags mean that a grating was not found, or may have been assigned the wrong peak.
_IDENTITY = BIT["uncertain_identity"] | BIT["lost"]
# With these flags, the history of a grating can change its reading.
_UNCLEAR = WARNINGS | BIT["overlap"]


class Sighting(NamedTuple):
    """The wavelengths and flags of the gratings after one frame has been read.

    `places_nm` has the wavelength at which each grating was last seen, for all channels. `flags`
    covers only the reported gratings, which are those in the user's windows if any were given.
    """

    places_nm: Floats
    flags: NDArray[np.int64]

    @classmethod
    def of(cls, sensors: Sensors, flags: NDArray[np.int64]) -> Sighting:
        places_nm = [track["last_seen_nm"] for tracks in sensors.state() for track in tracks]
        return cls(np.array(places_nm), flags.copy())


class Succession:
    """Keeps the gratings' recent wavelengths, and judges whether the files form a series."""

    def __init__(self, sensors: Sensors) -> None:
        channels = sensors.channels
        gratings = [channel.core.gratings() for channel in channels]
        counts = [len(each) for each in gratings]
        # The width of a grating that is known only by its peak counts as zero.
        self._widths_nm = np.nan_to_num([one["width_nm"] for each in gratings for one in each])
        # The gratings of all channels share one array. These are the indices where channels start.
        self._borders = np.cumsum([0, *counts])
        starts = zip(channels, self._borders, strict=False)
        self._reported = np.concatenate([c.places.astype(int) + start for c, start in starts])
        self.has_neighbours = max(counts) > 1
        self._start_nm = Sighting.of(sensors, np.zeros(0, np.int64)).places_nm
        self._last_nm = deque([self._start_nm] * 2, maxlen=2)
        # Frames that continue a series add to this sum, and the others subtract from it.
        self._evidence_nm = 0.0

    def add(self, sighting: Sighting) -> None:
        """Record the next frame, and count it as evidence for or against a series."""
        before_nm, last_nm = self._last_nm
        miss_nm = np.abs(sighting.places_nm - (2 * last_nm - before_nm)).sum()
        moved_nm = np.abs(sighting.places_nm - self._start_nm).sum()
        # The weight of a frame is the gratings' total shift from their starting wavelengths,
        # because frames with no shift say nothing about the order of the files.
        self._evidence_nm += moved_nm if _BETTER * miss_nm < moved_nm else -moved_nm
        self._last_nm.append(sighting.places_nm)

    @property
    def is_series(self) -> bool:
        """Whether the frames so far look like steps of one motion."""
        return self._evidence_nm > 0

    def needs_following(self, alone: Sighting) -> bool:
        """Return whether following the gratings could change their identities in this frame."""
        if not self.has_neighbours:
            return False
        steps_nm = np.abs(np.diff([*self._last_nm, alone.places_nm], axis=0)).max(axis=0)
        gaps_nm = np.minimum(self._gaps(self._last_nm[-1]), self._gaps(alone.places_nm))
        is_close = _STEPS_OF_ROOM * steps_nm > gaps_nm - self._widths_nm
        return bool(is_close.any() or (alone.flags & _IDENTITY).any())

    def readings_agree(self, alone: Sighting, followed: Sighting) -> bool:
        """Return whether both readings chose the same peaks, with no warning and no overlap."""
        flags = alone.flags | followed.flags
        return not (self.differences(alone, followed).any() or (flags & _UNCLEAR).any())

    def differences(self, alone: Sighting, followed: Sighting) -> NDArray[np.bool_]:
        """Return, for each reported grating, whether the two readings chose different peaks."""
        room_nm = np.minimum(self._widths_nm, self._gaps(alone.places_nm)) / 2
        apart_nm = np.abs(alone.places_nm - followed.places_nm)
        return np.asarray((apart_nm > room_nm)[self._reported])

    def _gaps(self, places_nm: Floats) -> Floats:
        """Return each grating's distance from the nearest other one on its channel."""
        gaps_nm = []
        for own_nm in np.split(places_nm, self._borders[1:-1]):
            order = np.argsort(own_nm)
            between_nm = np.diff(own_nm[order], prepend=-np.inf, append=np.inf)
            gaps_nm.append(np.minimum(between_nm[:-1], between_nm[1:])[np.argsort(order)])
        return np.concatenate(gaps_nm)
