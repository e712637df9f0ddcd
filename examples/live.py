"""Plot the strain of three simulated gratings live: `python examples/live.py [SECONDS]`.

To use a real instrument, replace `Interrogator` with a class that calls the maker's software.
"""

import sys
import time
from collections import deque

import matplotlib.pyplot as plt
import numpy as np

import fbgstrain as fs


class Interrogator:
    """Simulates two gratings on a vibrating beam, and a loose one that senses only temperature."""

    def __init__(self) -> None:
        self.wavelength_nm = np.arange(1525, 1565, 0.008)
        self._gratings = [fs.Grating(nm, 10, reflectivity=0.3) for nm in (1535, 1545, 1555)]

    def read_dbm(self, time_s: float) -> np.ndarray:
        load = np.sin(2 * time_s)
        strains = [lambda z: load * (900 + 5 * (z - 3) ** 2), fs.Linear(-400 * load, 9 * load), 0]
        spectrum = fs.fem.simulate_array(
            self._gratings, self.wavelength_nm, strain=strains, temperature_change_k=time_s / 2
        )
        return fs.measure(spectrum, noise=0.01, floor=3e-5).power_db


def main(seconds: float) -> None:
    instrument = Interrogator()
    reference = fs.Spectrum.from_db(instrument.wavelength_nm, instrument.read_dbm(0))
    windows = {"root": (1533, 1537), "tip": (1543, 1547), "loose": (1553, 1557)}
    monitor = fs.Monitor(reference, windows=windows, temperature_sensor="loose")

    figure, axis = plt.subplots(layout="constrained")
    lines = [axis.plot([], [], label=name)[0] for name in monitor.names]
    axis.set(xlabel="time, s", ylabel="mean strain, microstrain", title="Simulated interrogator")
    figure.legend(loc="outside right upper")
    history, start = deque(maxlen=500), time.monotonic()
    while plt.fignum_exists(figure.number):
        now = time.monotonic() - start
        readings = monitor.update_db(instrument.read_dbm(now))
        for name, flags in zip(readings.names, readings.flags, strict=True):
            if flags:
                print(f"{now:.2f} s, {name}: {', '.join(flags)}")
        history.append([now, *readings.microstrain])
        times, *strains = np.transpose(history)
        for line, strain in zip(lines, strains, strict=True):
            line.set_data(times, strain)
        axis.relim()
        axis.autoscale_view()
        plt.pause(0.02)
        if now > seconds:
            break
    last = (f"{n} {r.microstrain:.1f}" for n, r in zip(monitor.names, readings, strict=True))
    print(f"At {now:.4f} s:", *last)


if __name__ == "__main__":
    main(float(sys.argv[1]) if len(sys.argv) > 1 else 20)
