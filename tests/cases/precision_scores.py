"""Scores our estimator, a Gaussian fit and a cross-correlation on the precision suite."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from itertools import product

import numpy as np

from tests.cases import precision_cases, synthetic
from tests.cases.mean_scores import Score, judge
from tests.cases.peak_trackers import correlation_shift_nm, top_centre_nm

# A cell is a grating, an instrument and a range of strain.
Cell = tuple[str, str, float]


def groups() -> dict[str, list[Cell]]:
    gratings, quiet = precision_cases.gratings(), [precision_cases.QUIET]
    return {
        "Even, fine scans": [*product(gratings, precision_cases.FINE, [0])],
        "Even, spectrometers": [*product(gratings, precision_cases.SPECTROMETERS, [0])],
        "Slightly uneven": [*product(gratings, quiet, precision_cases.UNEVEN_RANGES)],
    }


def one_case(cell: Cell, seed: int) -> list[float]:
    """Return the values from `judge`, the two peers' shifts, the two true means and the bound."""
    case, bound = precision_cases.draw(*cell, seed)
    grid, before, after = case.reference.wavelength_nm, case.reference.power, case.measured.power
    shifts_nm = (
        top_centre_nm(grid, after) - top_centre_nm(grid, before),
        correlation_shift_nm(grid[1] - grid[0], before, after),
    )
    peers = [1e3 * shift_nm / synthetic.PM_PER_MICROSTRAIN for shift_nm in shifts_nm]
    return [*judge(lambda: case), *peers, case.plain, case.weighted, bound]


def rms(values: np.ndarray) -> np.ndarray:
    return np.sqrt(np.mean(np.square(values), axis=0))


def typical(values: Iterable[float]) -> float:
    """Return the geometric mean."""
    return np.exp(np.mean(np.log(list(values))))


@dataclass(frozen=True)
class Result:
    """Holds one cell's errors in microstrain. Pairs are for the plain and the weighted mean."""

    score: Score
    gaussian: np.ndarray
    correlation: np.ndarray
    bound: float
    is_even: bool

    @classmethod
    def of(cls, cell: Cell, seeds: range, run: Callable = map) -> "Result":
        rows = np.array(list(run(partial(one_case, cell), seeds)))
        peers = (rms(rows[:, [column]] - rows[:, 7:9]) for column in (5, 6))
        return cls(Score.of(rows[:, :5]), *peers, rms(rows[:, 9]), cell[2] == 0)

    @property
    def ours(self) -> float:
        """Return our rms error: of the worse mean for even strain, or else of the weighted mean."""
        errors = rms(self.score.error)
        return errors.max() if self.is_even else errors[1]

    @property
    def ratio(self) -> float:
        return self.ours / self.gaussian[1]

    @property
    def sigma_ratio(self) -> np.ndarray:
        """Return the median sigma divided by the rms error."""
        return np.nanmedian(self.score.sigma, axis=0) / rms(self.score.error)
