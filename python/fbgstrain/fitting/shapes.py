"""Makes random starting points for `search`. They do not limit the shape that a fit can take."""

from __future__ import annotations

import numpy as np

from .._util.checks import Floats
from .model import BUILT_IN, COUPLING, LENGTH, STRENGTH, Model


def drawn(u: Floats, count: int, random: np.random.Generator) -> Floats:
    """Return `count` random strain profiles at the positions `u`, from 0 to 1 along the gauge.

    Each mixes a smooth curve, one to three cusps (as at cracks) and a step. One of the three
    usually dominates. The caller sets the mean and the size.
    """

    def each(low: float, high: float, parts: int) -> Floats:
        return random.uniform(low, high, (count, parts, 1))

    orders = np.arange(1, 9)
    sizes = random.normal(size=(count, len(orders)))
    sizes /= orders ** random.uniform(0.5, 2.5, (count, 1))
    curves = sizes @ np.cos(np.pi * orders[:, None] * u.clip(0, 1))
    used = np.arange(3)[:, None] < random.integers(1, 4, (count, 1, 1))
    heights, centres, widths = each(0.3, 1, 3), each(0, 1, 3), each(0.02, 0.15, 3)
    peaks = (used * heights * np.exp(-np.abs(u - centres) / widths)).sum(axis=1)
    jumps = np.tanh((u - each(0.05, 0.95, 1)[:, 0]) / 0.02)
    parts = np.array([curves, peaks, jumps])
    parts *= random.choice([-1, 1], (3, count, 1)) / (parts.std(axis=2, keepdims=True) + 1e-9)
    shares = random.dirichlet([0.2, 0.15, 0.07], count).T
    return np.asarray((shares[..., None] * parts).sum(axis=0))


def varied(profiles: Floats, count: int, random: np.random.Generator) -> Floats:
    """Return `count` random rearrangements of these strain profiles.

    A spectrum shows which strains occur more clearly than where they occur, so a wrong fit often
    has the right pieces in the wrong order. A move reverses an inner piece, reverses an end,
    rotates a piece, removes spikes, or adds a random shape.
    """
    rows, size = [], profiles.shape[1]
    for index in range(count):
        row = profiles[index % len(profiles)].copy()
        start, stop = np.sort(random.choice(size + 1, 2, replace=False))
        move = random.integers(5)
        if move == 0:
            row[start:stop] = row[start:stop][::-1]
        elif move == 1:
            part = slice(0, stop) if random.random() < 0.5 else slice(start, size)
            row[part] = row[part][::-1]
        elif move == 2:
            row[start:stop] = np.roll(row[start:stop], random.integers(stop - start))
        elif move == 3:
            # A spike that adds one full turn of phase hardly shows in the spectrum, so a descent
            # cannot remove it. A running median does.
            windows = np.lib.stride_tricks.sliding_window_view(np.pad(row, 2, "edge"), 5)
            row = np.median(windows, axis=1) + 0.1 * row.std() * random.normal(size=size)
        else:
            row += 0.5 * row.std() * drawn(np.linspace(0, 1, size), 1, random)[0]
        rows.append(row)
    return np.array(rows)


def with_other_ends(
    model: Model, parents: Floats, count: int, random: np.random.Generator
) -> Floats:
    """Return `count` copies of the rows `parents`, each with one end of the grating changed.

    The end is moved, and its built-in detuning gets a new random bend. An end reflects so little
    light that a descent alone would not correct it.
    """
    rows = []
    for index in range(count):
        row = parents[index % len(parents)]
        row = model.mirrored(row) if random.random() < 0.5 else row.copy()
        # `kept` is the new length divided by the old. `reach` is the fraction that is reshaped.
        kept, reach = random.uniform(0.88, 1.06), random.uniform(0.05, 0.2)
        for field, (part, nodes) in enumerate(zip(model.parts, model.nodes, strict=True)):
            beyond = np.maximum(nodes - (1 - reach), 0) / reach
            # Near the end, the detuning and the strain are first made constant.
            limit = 1 if field == COUPLING else 1 - reach
            row[part] = np.interp(np.minimum(nodes, limit) * kept, nodes, row[part])
            bend = random.normal(0, 2.5)
            if field == BUILT_IN:
                row[part] += bend * beyond**2
        mean = row[model.coupling].mean()
        row[model.coupling] /= mean
        row[[STRENGTH, LENGTH]] += np.log([abs(mean) * kept, kept])
        rows.append(row)
    return np.array(rows)
