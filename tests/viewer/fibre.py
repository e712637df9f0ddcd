"""A simulated fibre on two channels, for the viewer to show."""

from datetime import datetime, timedelta, timezone

import numpy as np

import fbgstrain as fs

GRID_NM = 1540 + 0.008 * np.arange(2500)
START = datetime(2025, 1, 1, tzinfo=timezone.utc)


def sweep(load, second=0):
    """`load` is the mean microstrain of ch1/fbg1. ch1/fbg2 has minus half, and ch2/fbg1 none."""
    gratings = [fs.Grating(nm, 10, reflectivity=0.3) for nm in (1545, 1555)]
    strain = [fs.Linear(0.8 * load, 0.04 * load), -load / 2]
    fibres = {
        "CH 1": fs.fem.simulate_array(gratings, GRID_NM, strain=strain),
        "CH 2": fs.simulate(gratings[0], GRID_NM),
    }
    noisy = {
        name: fs.measure(clean, noise=0.005, floor=3e-5, seed=abs(round(load)))
        for name, clean in fibres.items()
    }
    frames = {name: fs.Frame(GRID_NM, spectrum.power) for name, spectrum in noisy.items()}
    return fs.Sweep(START + timedelta(seconds=second), frames)


def write_spectrum(path, load):
    frame = sweep(load).frames["CH 1"]
    np.savetxt(path, np.c_[frame.wavelength_nm, frame.power], delimiter=",")
    return path


def emulator(load, port=0):
    return fs.Emulator("hyperion", port=port, replay=[sweep(load)], rate_hz=5)


def saved_setup(folder):
    path = folder / "reference.json"
    fs.Monitor(sweep(0)).save(path)
    return path


def record(path, loads, monitor=None, **options):
    """Its updates."""
    sweeps = (sweep(load, second) for second, load in enumerate(loads))
    return list(fs.Run(monitor or fs.Monitor(sweep(0)), sweeps, record=path, **options))
