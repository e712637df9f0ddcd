"""The closed form and the correlation that the paper's side-lobe method uses."""

from __future__ import annotations

from numpy.typing import ArrayLike

from .. import _core
from .._util.checks import Floats, number
from .arrays import N_EFF, as_vector


def sidelobes(
    wavelength_nm: ArrayLike,
    bragg_nm: ArrayLike,
    kappa_per_m: ArrayLike,
    segment_mm: float,
    *,
    n_eff: float = N_EFF,
) -> Floats:
    """Approximate the side lobes of one grating with the closed form of docs/theory.md.

    For a single segment, the formula is (κL sinc)². It holds only where little light is reflected.

    Args:
        wavelength_nm: Vacuum wavelengths in nm, in any order.
        bragg_nm: Each segment's Bragg wavelength in nm, with shape `(segments,)`.
        kappa_per_m: The coupling coefficient in 1/m: one number, or one value per segment.
        segment_mm: The length of every segment, in mm.
        n_eff: The effective index. The default is 1.447.

    Returns:
        The approximate reflectance at each wavelength.

    Raises:
        InputError: A value is out of range, or the shapes do not match.

    Examples:
        A weak grating reflects (κL)² at its Bragg wavelength. Here κL is 0.1.

        >>> from fbgstrain import backend
        >>> print(f"{backend.sidelobes([1550.0], [1550.0], 10, 10)[0]:.4f}")
        0.0100
    """
    return _core.sidelobes(
        as_vector("wavelength_nm", wavelength_nm),
        as_vector("bragg_nm", bragg_nm),
        as_vector("kappa_per_m", kappa_per_m),
        number("segment_mm", segment_mm),
        number("n_eff", n_eff),
    )


def correlate(signal: ArrayLike, template: ArrayLike, weight: ArrayLike) -> tuple[float, Floats]:
    """Slide a template along a signal, and find where the two match best.

    Both must be sampled with the same even spacing.

    Args:
        signal: The samples to search. There must be at least as many as in `template`.
        template: The samples to look for.
        weight: How much each sample of the template counts. Weights cannot be negative.

    Returns:
        The tuple `(lag, curve)`. `lag` is the index in `signal` at which the best match starts,
        interpolated between samples. `curve` is the correlation coefficient at each whole lag.

    Raises:
        InputError: The lengths do not match, a value is not finite, a weight is negative, or the
            template is constant.

    Examples:
        >>> from fbgstrain import backend
        >>> lag, curve = backend.correlate([0, 0, 0, 1, 3, 1, 0, 0], [1, 3, 1], [1, 1, 1])
        >>> print(f"{lag:.1f} {curve[3]:.1f}")
        3.0 1.0
    """
    return _core.correlate(
        as_vector("signal", signal), as_vector("template", template), as_vector("weight", weight)
    )
