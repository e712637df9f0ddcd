"""Monitors a simulated fibre for many frames, some of which have faults.

It reports the growth of resident memory, and every reading that is wrong with no warning.

Usage: `python -m benches.endurance [FRAMES [SEED]]`
"""

import sys
from collections import Counter
from dataclasses import dataclass

import numpy as np
from tqdm import tqdm

import fbgstrain as fs
from benches.report import status_mb, table
from tests.cases import synthetic
from tests.cases.fibre import BRAGG_NM, GRID_NM, Fibre

# Frames in one load cycle, and the samples kept on each side of a grating.
CYCLE, HALF = 251, 900
FAULTS = ("lost", "broken", "collision", "intruder", "nan", "zero", "noise", "gap", "glitch", "dim")
# A crossing takes one grating through its neighbour and back. It is this share of the faults.
CROSSING = 0.02
# Like gratings that have met may keep `uncertain_identity` for good. After this many good frames
# of it, the operator who knows their order resets the monitor, which puts them at risk again.
OPERATOR = 100


@dataclass
class Fault:
    """Describes a run of frames that have one kind of fault, or no fault."""

    kind: str | None
    which: int
    frames: int
    left: int
    place: float
    size: float
    """An intruder's light, over a grating's."""

    @classmethod
    def after(cls, last: "Fault | None", random: np.random.Generator) -> "Fault":
        """Choose the next run of frames.

        One run in ten is faulty and lasts one to three frames, unless it is a crossing.
        A good run always follows it.
        """
        kind, frames = None, int(random.integers(1, 4))
        if last and not last.kind and random.random() < 0.1:
            kind = FAULTS[random.integers(len(FAULTS))]
            if random.random() < CROSSING:
                kind, frames = "crossing", int(random.integers(60, 300))
        which, size = int(random.integers(len(BRAGG_NM))), 10 ** random.uniform(-0.7, 0.3)
        return cls(kind, which, frames, frames, random.random(), size)


class Interrogator:
    """Simulates gratings that swing through their range of strain, with new noise per frame."""

    def __init__(self, random: np.random.Generator) -> None:
        self.random, self.fibre = random, Fibre(0.5, random)
        shapes = self.fibre.draw_strain()
        shapes -= shapes.mean(axis=1, keepdims=True)
        angles = 2 * np.pi * (np.arange(CYCLE)[:, None] / CYCLE + random.random(len(shapes)))
        self.starts = np.searchsorted(GRID_NM, BRAGG_NM + 1.2) - HALF
        columns = self.starts[:, None] + np.arange(2 * HALF)
        strains = (1000 + 2000 * np.sin(angles))[..., None] + np.cos(angles)[..., None] * shapes
        weights = np.array(
            [g.coupling_per_m(synthetic.U * g.length_mm) for g in self.fibre.gratings]
        )
        weights = weights**2 / (weights**2).sum(axis=1, keepdims=True)
        self.means = np.stack([strains.mean(axis=2), (strains * weights).sum(axis=2)], axis=1)
        pieces = [self.fibre.spectra(strain, GRID_NM[columns]) for strain in strains]
        self.pieces = [piece / (1 - piece) for piece in pieces]
        stranger = synthetic.draw_grating(GRID_NM[HALF], 0.5, random)
        self.intruder = fs.simulate(stranger, GRID_NM[: 2 * HALF]).power
        self.normal = random.normal(size=1 << 22)

    def noise(self) -> np.ndarray:
        return self.normal[self.random.integers(len(self.normal) - len(GRID_NM)) :][: len(GRID_NM)]

    def frame(self, index: int, fault: Fault) -> tuple[np.ndarray, np.ndarray]:
        """Return the linear power and the two true means, which are NaN for missing gratings."""
        truth, starts = self.means[index % CYCLE].copy(), self.starts.copy()
        kind, which = fault.kind, fault.which
        if kind in ("collision", "crossing"):
            other = which - 1 if which else 1
            apart_pm = 1e3 * (BRAGG_NM[other] - BRAGG_NM[which])
            apart_pm += (truth[0, other] - truth[0, which]) * synthetic.PM_PER_MICROSTRAIN
            there_and_back = np.sin(np.pi * fault.left / fault.frames) ** 2
            moved_pm = apart_pm + self.random.uniform(-300, 300)
            if kind == "crossing":
                moved_pm = (apart_pm + np.copysign(2500, apart_pm)) * there_and_back
            starts[which] += round(moved_pm / 8)
            truth[:, which] += 8 * round(moved_pm / 8) / synthetic.PM_PER_MICROSTRAIN
        gone = {"lost": [which], "broken": slice(which, None), "noise": slice(None)}
        truth[:, gone.get(kind, [])] = np.nan
        # For gratings in series, it is R / (1 - R) that adds.
        ratio, pieces = np.zeros(len(GRID_NM)), self.pieces[index % CYCLE]
        for start, piece, strain in zip(starts, pieces, truth[0], strict=True):
            if not np.isnan(strain):
                ratio[start : start + 2 * HALF] += piece
        power = ratio / (1 + ratio)
        if kind == "intruder":
            start = int(fault.place * (len(power) - 2 * HALF))
            power[start : start + 2 * HALF] += fault.size * self.intruder
        power *= (1 + 0.01 * self.noise()) * (0.1 if kind == "dim" else 1)
        power += self.fibre.floor * (1 + 0.2 * self.noise())
        at = self.random.integers(len(power))
        if kind == "nan":
            power[at : at + self.random.choice([1, 100, 20_000])] = np.nan
        elif kind == "zero":
            power[:] = 0
        elif kind == "gap":
            power[at : at + self.random.choice([10, 300, 20_000])] = 0
        elif kind == "glitch":
            power[at] += self.random.random()
        return power * 10 ** self.random.uniform(-0.05, 0.05), truth


def main(frames: int = 1_000_000, seed: int = 777_001) -> None:
    random = np.random.default_rng(seed)
    source = Interrogator(random)
    monitor = source.fibre.monitor()
    seen, unreliable, wrong = Counter(), Counter(), Counter()
    fault, early_mb = Fault.after(None, random), 0.0
    in_doubt = resets = crossings = 0
    for index in tqdm(range(frames), disable=None):
        fault = fault if fault.left else Fault.after(fault, random)
        fault.left -= 1
        power, truth = source.frame(index, fault)
        found = monitor.update(power)
        errors = np.abs([found.microstrain, found.weighted_microstrain] - truth)
        sigmas = np.array([found.uncertainty, found.weighted_uncertainty])
        silent = found.reliable & ~(errors <= np.maximum(10, 4 * sigmas)).all(axis=0)
        seen[fault.kind] += 1
        unreliable[fault.kind] += 1 - found.reliable.mean()
        wrong[fault.kind] += int(silent.sum())
        for g in np.flatnonzero(silent) if wrong.total() < 50 else ():
            tqdm.write(
                f"frame {index}, {fault}: {found.names[g]} is off by {errors[:, g].round(1)}"
                f" with sigmas {sigmas[:, g].round(1)} {found.flags[g]}"
            )
        crossings += fault.kind == "crossing" and not fault.left
        if fault.kind is None:
            is_open = not found.reliable.all() and "uncertain_identity" in sum(found.flags, ())
            in_doubt = (in_doubt + 1) * is_open
            if in_doubt == OPERATOR:
                monitor.reset()
                in_doubt, resets = 0, resets + 1
        if index == frames // 100:
            early_mb = status_mb("VmRSS")
    rows = [
        [kind or "none", f"{count:,}", f"{100 * unreliable[kind] / count:.2f} %", wrong[kind]]
        for kind, count in seen.items()
    ]
    table(["Fault", "Frames", "Readings unreliable", "Reliable and wrong"], rows)
    print(f"{crossings} crossings, {resets} resets")
    print(f"Resident MB after 1 % of the frames, and all: {early_mb:.1f}, {status_mb('VmRSS'):.1f}")
    sys.exit(any(wrong.values()))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
