"""Measures the accuracy and the latency of `Monitor` on a simulated fibre.

Usage: `python -m benches.monitor`
"""

import time

import numpy as np

from benches.report import table
from tests.cases import synthetic
from tests.cases.fibre import BRAGG_NM, GRID_NM, Fibre
from tests.cases.peak_trackers import gaussian_centre_nm

FRAMES = 100


def gaussian_fits(power: np.ndarray) -> np.ndarray:
    """Fit each grating in a fixed window that covers its range of strain."""
    windows = np.searchsorted(GRID_NM, BRAGG_NM[:, None] + [-2.5, 5])
    return np.array([gaussian_centre_nm(GRID_NM[a:b], power[a:b]) for a, b in windows])


def main() -> None:
    random, rows = np.random.default_rng(20_261), []
    for reflectivity in synthetic.REFLECTIVITIES:
        fibre = Fibre(reflectivity, random)
        strains = np.array([fibre.draw_strain() for _ in range(FRAMES)])
        frames = np.array([fibre.frame(fibre.spectra(s).sum(axis=0)) for s in strains])
        monitor, truth = fibre.monitor(), strains.mean(axis=2)
        readings = monitor.update(frames)
        shifts_nm = np.array([gaussian_fits(f) for f in frames]) - gaussian_fits(
            fibre.reference.power
        )
        errors = np.abs(
            [readings.microstrain, 1e3 * shifts_nm / synthetic.PM_PER_MICROSTRAIN] - truth
        )
        worst = (f"{np.percentile(error, 95):.1f}" for error in errors)
        rows.append([reflectivity, *worst, f"{100 * (1 - readings.reliable.mean()):.1f} %"])
    table(["R", "Monitor", "Gaussian fit", "Unreliable"], rows)

    decibels = 10 * np.log10(np.maximum(frames, 1e-20))
    calls = {
        "`numpy.fft.rfft`": (np.fft.rfft, frames, FRAMES),
        "`update`": (monitor.update, frames, FRAMES),
        "`update_db`": (monitor.update_db, decibels, FRAMES),
        "SciPy Gaussian fit of each grating": (gaussian_fits, frames, 5),
    }
    times = {name: [] for name in calls}
    for _ in range(50):
        for name, (call, inputs, count) in calls.items():
            for frame in random.permutation(inputs)[:count]:
                start = time.perf_counter()
                call(frame)
                times[name].append(1e3 * (time.perf_counter() - start))
    unit = np.median(times["`numpy.fft.rfft`"])
    rows = [
        [
            name,
            *(f"{t:.2f}" for t in np.percentile(taken, [50, 99])),
            f"{np.median(taken) / unit:.2f}",
        ]
        for name, taken in times.items()
    ]
    table(["One frame", "Median, ms", "99th percentile, ms", "Times the FFT"], rows)


if __name__ == "__main__":
    main()
