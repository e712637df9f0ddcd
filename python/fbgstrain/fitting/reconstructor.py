"""The public interface of the profile fit: `reconstruct` and `Reconstructor`."""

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
    """Fits a grating once, and then fits the strain along it in frame after frame.

    A profile and its mirror image fit equally well. See docs/profiles.md.

    Args:
        reference: The spectrum at zero strain, in any linear unit.
        pm_per_microstrain: The strain sensitivity. The default follows from a gauge factor of 0.78,
            and is 1.209 at 1550 nm.
        length_mm: The grating's length, if it is known.
        reflectivity: The grating's peak reflectance, between 0 and 1, if it is known.
        expected: A rough profile that chooses between the answer and its mirror image. It is either
            values in equal cells of the gauge, or a function of the position in mm. By default, the
            first profile rises along the gauge.
        window_nm: The lowest and highest wavelength of the grating, in a reference that has
            several. By default, the strongest grating is used.
        threads: The most threads to use; by default, all that are available. The result does not
            depend on it.

    Raises:
        InputError: An argument is invalid.
        NoGratingError: The reference has no grating that can be fitted.

    Warns:
        InputWarning: The reference has several gratings and `window_nm` is not given.

    Examples:
        >>> import numpy as np
        >>> import fbgstrain as fs
        >>> grating, grid_nm = fs.Grating(1550, 10, reflectivity=0.3), np.arange(1546, 1555, 0.004)
        >>> reconstructor = fs.Reconstructor(fs.simulate(grating, grid_nm))
        >>> for mean in (300, 310):
        ...     loaded = fs.simulate(grating, grid_nm, strain=lambda z_mm: mean + 40 * (z_mm - 5))
        ...     print(f"{reconstructor.update(loaded).mean_microstrain:.0f}")
        300
        310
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
        """Fit the strain in the next frame.

        The fit starts from the last answer, and runs a full search if that fits badly. Unless
        `expected` was given, the profile faces the same way as the last one.

        Args:
            measured: The spectrum under load. Its grid and gain may differ from the reference's.
            progress: A function that a full search calls with the fraction done, from 0 to 1. A
                search that finds a good fit ends before it reaches 1.

        Returns:
            The strain profile, with its means, uncertainties and flags.

        Raises:
            InputError: `measured` is not a spectrum or a frame.
            NoGratingError: The grating is not in this frame. The last answer is kept.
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
    """Fit the strain along a grating to its spectra before and under load.

    A profile and its mirror image fit equally well, so give `expected` to choose between them. The
    same input gives the same output. For a series of frames, `Reconstructor` is faster. See
    docs/profiles.md.

    Args:
        reference: The spectrum at zero strain, in any linear unit.
        measured: The spectrum under load. Its grid and gain may differ from the reference's.
        pm_per_microstrain: The strain sensitivity. The default follows from a gauge factor of 0.78,
            and is 1.209 at 1550 nm.
        length_mm: The grating's length, if it is known.
        reflectivity: The grating's peak reflectance, between 0 and 1, if it is known.
        expected: A rough profile: values in equal cells of the gauge, or a function of the position
            in mm. By default, the profile that rises along the gauge is returned.
        window_nm: The lowest and highest wavelength of the grating, in a reference that has
            several. By default, the strongest grating is used.
        threads: The most threads to use; by default, all that are available.
        progress: A function that is called with the fraction of the search done, from 0 to 1.

    Returns:
        The strain profile, with its means, uncertainties and flags.

    Raises:
        InputError: An argument is invalid.
        NoGratingError: One of the spectra has no grating that can be fitted.

    Warns:
        InputWarning: The reference has several gratings and `window_nm` is not given.

    Examples:
        >>> import numpy as np
        >>> import fbgstrain as fs
        >>> grating, grid_nm = fs.Grating(1550, 10, reflectivity=0.3), np.arange(1546, 1555, 0.004)
        >>> loaded = fs.simulate(grating, grid_nm, strain=lambda z_mm: 100 + 40 * z_mm)
        >>> found = fs.reconstruct(fs.simulate(grating, grid_nm), loaded)
        >>> slope = np.polyfit(found.position_mm, found.microstrain, 1)[0]
        >>> print(f"mean {found.mean_microstrain:.0f}, slope {slope:.0f} per mm")
        mean 300, slope 40 per mm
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
