"""Times the two drop-in replacements, with a new input for each call.

The opticomlib part times both tools in turn. It is skipped if opticomlib is not installed.

Usage: `python -m benches.drop_ins`
"""

import importlib.util
import inspect
import statistics
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from fbgstrain import backend
from fbgstrain.compat.opticomlib import FBG
from fbgstrain.compat.simplus import OSASimulation

# The shortest time quoted for FBG-SimPlus on 500 rows and 2000 wavelengths. It is not run here.
SIMPLUS_QUOTED_S = 32.0
# In the order of DeformedFBG's arguments. The index change gives a coupling of 33 per metre.
SIMPLUS_JOB = (0.004, 1546, 1554, 293.15, 1.46, 1.63e-5, 1, 0.121, 0.27, 75e9, 0.17, 8.3e-6)
SIMPLUS_JOB += (2, 1, -1, 0.55e-6, 0, [1550])
GRATINGS = {
    "uniform, 10 mm": {"dneff": 1e-4, "L": 0.01},
    "gaussian, 10 mm": {"dneff": 3e-4, "v": 0.8, "L": 0.01, "apodization": "gaussian"},
    "rcos, chirped, 20 mm": {"vdneff": 2e-4, "L": 0.02, "apodization": "rcos", "F": 40},
}
RNG = np.random.default_rng(0)


def timed(function: Callable[..., Any], *args: Any, **options: Any) -> tuple[float, Any]:
    start = time.perf_counter()
    result = function(*args, **options)
    return time.perf_counter() - start, result


def simplus(repeats: int = 101) -> None:
    _, *arguments = inspect.signature(OSASimulation.DeformedFBG).parameters
    job = dict(zip(arguments, SIMPLUS_JOB, strict=True))
    x_mm = np.linspace(0, 10, 500)
    times = []
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "path.txt")
        for _ in range(repeats):
            strain = 1e-6 * (RNG.uniform(200, 1500) + RNG.uniform(-80, 80) * x_mm)
            # Unequal transverse stresses, so that both polarisations are computed.
            s22 = RNG.uniform(-6e7, -1e7) * (1 + x_mm / 20)
            columns = (x_mm, strain, -0.17 * strain, -0.17 * strain, 0, s22, 0, 293.15 + x_mm)
            np.savetxt(file, np.transpose(np.broadcast_arrays(*columns)), fmt="%.8g")
            reading, simulation = timed(OSASimulation, file, 1, 10, 0.01, 0, [0], 1)
            spectrum = timed(simulation.DeformedFBG, *SIMPLUS_JOB)[0]
            rest = 0.0
            for method in (simulation.UndeformedFBG, simulation.FBGOutputSum):
                rest += timed(method, *(job[n] for n in inspect.signature(method).parameters))[0]
            times.append((spectrum, reading + spectrum, reading + spectrum + rest))
    print(f"FBG-SimPlus, 500 rows, 2000 wavelengths, against a quoted {SIMPLUS_QUOTED_S:g} s")
    names = ("DeformedFBG", "with reading the file", "reading and all three methods")
    for name, median in zip(names, np.median(times, axis=0), strict=True):
        print(f"  {name:30} {1e3 * median:6.2f} ms {SIMPLUS_QUOTED_S / median:9,.0f}x")


def opticomlib(repeats: int = 31) -> None:
    if importlib.util.find_spec("opticomlib") is None:
        print("opticomlib: skipped, because it is not installed")
        return
    from opticomlib import devices, gv, optical_signal

    gv(sps=16, fs=200e9)
    print("opticomlib, 2000 samples, the whole call: theirs, ours, ratio, largest difference in H")
    for name, grating in GRATINGS.items():
        rows = []
        for _ in range(repeats):
            signal = optical_signal(RNG.normal(size=(2000, 2)) @ [1, 1j])
            call = grating | {"landa_D": RNG.uniform(1549.9e-9, 1550.1e-9)}
            theirs, (_, their_h) = timed(devices.FBG, signal, **call, print_params=False, retH=True)
            ours, (_, our_h) = timed(FBG, signal, **call, print_params=False, retH=True)
            rows.append((theirs, ours, np.abs(our_h - their_h).max()))
        their_s, our_s, gaps = zip(*rows, strict=True)
        theirs, ours = statistics.median(their_s), statistics.median(our_s)
        print(
            f"  {name:22} {1e3 * theirs:6.1f} ms {1e3 * ours:6.2f} ms "
            f"{theirs / ours:5.0f}x {max(gaps):9.1e}"
        )


if __name__ == "__main__":
    print(f"NumPy {np.__version__}, {backend.simd_level()}")
    simplus()
    opticomlib()
