import numpy as np

import fbgstrain as fs

GRID = np.arange(1530, 1570, 0.008)
HOMES = (1540.0, 1545.0, 1550.0, 1555.0)


class Array:
    """Simulated gratings that move rigidly; a shift of NaN removes one."""

    def __init__(self, homes=HOMES, lengths=None, grid=GRID):
        self.random, self.grid = np.random.default_rng(0), grid
        pairs = zip(homes, lengths or [10] * len(homes), strict=True)
        self.gratings = [fs.Grating(nm, length, reflectivity=0.3) for nm, length in pairs]
        self.reference = fs.Spectrum(grid, self.frame([0] * len(homes)))

    def frame(self, shifts_nm):
        power = sum(
            fs.simulate(grating, self.grid, strain=1e3 * shift, pm_per_microstrain=1).power
            for grating, shift in zip(self.gratings, shifts_nm, strict=True)
            if not np.isnan(shift)
        )
        clean = fs.Spectrum(self.grid, power)
        return fs.measure(clean, noise=0.01, floor=3e-5, seed=self.random).power

    def follow(self, path, monitor=None):
        """Readings along a path, none of which may be both wrong and reliable."""
        monitor = monitor or fs.Monitor(self.reference)
        readings = monitor.update([self.frame(shifts) for shifts in path])
        right = np.abs(readings.shift_nm - path) < 0.012
        assert (right | ~readings.reliable).all(), np.argwhere(~right & readings.reliable)
        return readings
