"""The scattering coefficients against Maxwell's equations, as the `tmm` package solves them.

A stack of layers with the indices n ± Δn has the first harmonic 4Δn/π, so κ = 4Δn/λ. Coupled-mode
theory drops the other harmonics and the terms that oscillate with the pattern. These do not add up
along the grating, and each leaves a field of the size of one interface's reflection, Δn/n. So at a
fixed κL the error is a small multiple of Δn/n, and it falls in proportion to the contrast.
"""

import numpy as np
import pytest
import tmm

from fbgstrain import backend

INDEX, BRAGG_NM = 1.5, 1550.0
PERIOD_NM = BRAGG_NM / (2 * INDEX)
# Each segment has a share of the length, a sign of the coupling, a phase jump and a loss in dB.
STACKS = {
    "lossless": [(1, 1, 0, 0)],
    "lossy": [(0.5, 1, 0.4, 2.5), (0.5, 1, 0, 0.5)],
    "cavity": [(0.3, 1, 0, 0), (0.6, 0, 0, 0.3), (0.5, -1, 1.0, 0)],
}


def layers(length_nm, contrast, jumps, loss_db):
    """Yield each layer's thickness, real index and power loss per nm. It is high at cos θ > 0."""
    end = 0
    for length, step, jump, loss in zip(length_nm, contrast, jumps, loss_db, strict=True):
        start = end + jump
        end = start + 2 * np.pi * length / PERIOD_NM
        zeros = np.pi * (0.5 + np.arange(np.ceil(start / np.pi - 0.5), end / np.pi - 0.5))
        edges = np.array([start, *zeros, end] if step else [start, end])
        for middle, width in zip((edges[1:] + edges[:-1]) / 2, np.diff(edges), strict=True):
            index = INDEX + step * np.sign(np.cos(middle))
            yield width * PERIOD_NM / (2 * np.pi), index, np.log(10) / 10 * loss / length


def errors(stack, periods):
    """Return the largest error of each of the three coefficients, and Δn/n."""
    share, sign, jumps, loss_db = np.transpose(stack)
    total_nm = periods * PERIOD_NM
    length_nm, kappa_per_nm = share * total_nm, 1.5 / total_nm * sign
    contrast = kappa_per_nm * BRAGG_NM / 4
    grid = 1 / (1 / BRAGG_NM + np.linspace(-4, 4, 7) / (2 * np.pi * INDEX * total_nm))
    thickness, index, alpha = np.transpose(list(layers(length_nm, contrast, jumps, loss_db)))
    exact = []
    for wavelength in grid:
        n = [INDEX, *(index + 1j * alpha * wavelength / (4 * np.pi)), INDEX]
        d = [np.inf, *thickness, np.inf]
        front, back = (tmm.coh_tmm("s", n[::way], d[::way], 0, wavelength) for way in (1, -1))
        exact.append([front["r"], front["t"], back["r"]])
    found = backend.scattering(
        grid,
        BRAGG_NM,
        1e9 * kappa_per_nm,
        1e-6 * length_nm,
        n_eff=INDEX,
        phase_rad=jumps,
        loss_db_per_m=1e9 * loss_db / length_nm,
        dispersive=True,
    )
    return np.abs(found - np.transpose(exact)).max(axis=1), abs(contrast).max() / INDEX


@pytest.mark.parametrize("stack", STACKS.values(), ids=STACKS)
def test_a_layer_stack_agrees_to_the_order_of_its_contrast(stack):
    # Both counts give each segment a whole number of periods, so only the contrast differs.
    coarse, (fine, contrast) = errors(stack, 40)[0], errors(stack, 160)
    assert fine.max() < 2 * contrast
    assert (fine < coarse / 3).all()
