"""The public functions."""

from __future__ import annotations

from collections.abc import Sequence

from ..frames import Frame
from ..profiles import Profile
from ..spectrum import Spectrum, check_spectrum
from ..tracking.sensors import Sensors
from ..tracking.windows import strongest
from .grating_fit import GratingFit, Progress, Start
from .result import Reconstruction


class Reconstructor:
    """Fits a grating once, and then its strain in frame after frame.

    Args:
        reference: The spectrum at zero strain, in any linear unit.
        pm_per_microstrain: By default a gauge factor of 0.78: 1.209 at 1550 nm.
        length_mm: The grating's length, if known.
        reflectivity: Its peak reflectance, if known.
        expected: A rough profile, which picks between the answer and its mirror image: values in
            equal cells of the gauge, or a function of the position in mm.
        window_nm: Where the grating is in a reference that has several.
        threads: The most threads to use. The answer does not depend on it.
    """

    def __init__(
        self,
        reference: Spectrum,
        *,
        pm_per_microstrain: float | None = None,
        length_mm: float | None = None,
        reflectivity: float | None = None,
        expected: Profile | None = None,
        window_nm: Sequence[float] | None = None,
        threads: int | None = None,
    ) -> None:
        check_spectrum("reference", reference)
        self._sensors = Sensors(
            reference,
            None if window_nm is None else {"window_nm": window_nm},
            pm_per_microstrain=pm_per_microstrain,
            length_mm=length_mm,
            reflectivity=reflectivity,
        )
        self._index = strongest(self._sensors.sensors)
        sensor = self._sensors.sensors[self._index]
        self._fit = GratingFit(reference, sensor, reflectivity, expected, threads)

    def update(
        self, measured: Spectrum | Frame, *, progress: Progress | None = None
    ) -> Reconstruction:
        """The next frame's profile, facing the same way as the last one's.

        It starts from the last answer, and searches afresh when that fails. A search tells
        `progress` the share of its longest time that has passed. A frame without the grating
        raises `NoGratingError`, and leaves the last answer in place.
        """
        if not isinstance(measured, Frame):
            check_spectrum("measured", measured)
        seen = Start.of(self._sensors.read(measured), self._index)
        return self._fit.fit(measured, seen, progress)


def reconstruct(
    reference: Spectrum,
    measured: Spectrum,
    *,
    pm_per_microstrain: float | None = None,
    length_mm: float | None = None,
    reflectivity: float | None = None,
    expected: Profile | None = None,
    window_nm: Sequence[float] | None = None,
    threads: int | None = None,
    progress: Progress | None = None,
) -> Reconstruction:
    """The strain along a grating, from its spectra before and after. See `Reconstructor`.

    The profile's mirror image fits equally well, unless `expected` picks one. The same input gives
    the same output.
    """
    check_spectrum("measured", measured)
    reconstructor = Reconstructor(
        reference,
        pm_per_microstrain=pm_per_microstrain,
        length_mm=length_mm,
        reflectivity=reflectivity,
        expected=expected,
        window_nm=window_nm,
        threads=threads,
    )
    return reconstructor.update(measured, progress=progress)
