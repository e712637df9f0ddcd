"""A simulated fibre over many frames with faults: `python -m benches.endurance [FRAMES]`.

Reports the growth of resident memory, and every reading that is wrong and has no flag.
"""

import sys
from collections import Counter

import numpy as np
from tqdm import tqdm

from benches import cases
from benches.fibre import BRAGG_NM, GRID_NM, Fibre
from benches.report import status_mb, table

# Frames in one load cycle, and the samples kept on each side of a grating.
CYCLE, HALF = 251, 900
FAULTS = ("lost", "broken", "collision", "nan", "zero", "noise", "gap", "glitch", "dim")


class Interrogator:
    """Every grating swings through the suite's range of strain; every frame has fresh noise."""

    def __init__(self, random: np.random.Generator) -> None:
        self.random, self.fibre = random, Fibre(0.5, random)
        shapes = self.fibre.draw_strain()
        shapes -= shapes.mean(axis=1, keepdims=True)
        angles = 2 * np.pi * (np.arange(CYCLE)[:, None] / CYCLE + random.random(len(shapes)))
        self.means = 1000 + 2000 * np.sin(angles)
        self.starts = np.searchsorted(GRID_NM, BRAGG_NM + 1.2) - HALF
        columns = self.starts[:, None] + np.arange(2 * HALF)
        strains = self.means[..., None] + np.cos(angles)[..., None] * shapes
        self.pieces = [np.take_along_axis(self.fibre.spectra(s), columns, 1) for s in strains]
        self.normal = random.normal(size=1 << 22)

    def noise(self) -> np.ndarray:
        return self.normal[self.random.integers(len(self.normal) - len(GRID_NM)) :][: len(GRID_NM)]

    def frame(self, index: int, fault: str | None, which: int) -> tuple[np.ndarray, np.ndarray]:
        """Linear power, and the true strains with NaN for the gratings that are gone."""
        truth, starts = self.means[index % CYCLE].copy(), self.starts.copy()
        if fault == "collision":
            other = which - 1 if which else 1
            apart_pm = 1e3 * (BRAGG_NM[other] - BRAGG_NM[which])
            apart_pm += (truth[other] - truth[which]) * cases.PM_PER_MICROSTRAIN
            samples = round((apart_pm + self.random.uniform(-300, 300)) / 8)
            starts[which] += samples
            truth[which] += 8 * samples / cases.PM_PER_MICROSTRAIN
        gone = {"lost": [which], "broken": slice(which, None), "noise": slice(None)}
        truth[gone.get(fault, [])] = np.nan
        power = np.zeros(len(GRID_NM))
        for start, piece, strain in zip(starts, self.pieces[index % CYCLE], truth, strict=True):
            if not np.isnan(strain):
                power[start : start + 2 * HALF] += piece
        power *= (1 + 0.01 * self.noise()) * (0.1 if fault == "dim" else 1)
        power += self.fibre.floor * (1 + 0.2 * self.noise())
        at = self.random.integers(len(power))
        if fault == "nan":
            power[at : at + self.random.choice([1, 100, 20_000])] = np.nan
        elif fault == "zero":
            power[:] = 0
        elif fault == "gap":
            power[at : at + self.random.choice([10, 300, 20_000])] = 0
        elif fault == "glitch":
            power[at] += self.random.random()
        return power * 10 ** self.random.uniform(-0.05, 0.05), truth


def main(frames: int) -> None:
    random = np.random.default_rng(0)
    source = Interrogator(random)
    monitor = source.fibre.monitor()
    seen, flagged, wrong = Counter(), Counter(), Counter()
    fault, which, left, early_mb = None, 0, 1, 0.0
    for index in tqdm(range(frames), disable=None):
        if not left:
            # One run of one to three frames in ten is faulty, and a good run follows each.
            fault = (
                FAULTS[random.integers(len(FAULTS))]
                if not fault and random.random() < 0.1
                else None
            )
            which, left = random.integers(len(BRAGG_NM)), random.integers(1, 4)
        left -= 1
        power, truth = source.frame(index, fault, which)
        readings = monitor.update(power)
        right = np.abs(readings.microstrain - truth) <= np.maximum(10, 4 * readings.uncertainty)
        seen[fault] += 1
        flagged[fault] += readings.flagged.mean()
        wrong[fault] += int((~right & ~readings.flagged).sum())
        if index == frames // 100:
            early_mb = status_mb("VmRSS")
    rows = [
        [kind or "none", f"{count:,}", f"{100 * flagged[kind] / count:.2f} %", wrong[kind]]
        for kind, count in seen.items()
    ]
    table(["Fault", "Frames", "Readings flagged", "Wrong with no flag"], rows)
    print(f"Resident MB after 1 % of the frames, and all: {early_mb:.1f}, {status_mb('VmRSS'):.1f}")
    sys.exit(any(wrong.values()))


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 1_000_000)
