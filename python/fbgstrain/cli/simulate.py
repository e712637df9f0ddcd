"""Simulate a grating under strain, or a fibre along finite-element paths."""

from __future__ import annotations

import argparse
import io
import os
import sys
from pathlib import Path

import numpy as np

from .. import fem, plots
from .._checks import Floats, fits_memory, number, positive
from ..errors import InputError
from ..estimation import Window
from ..estimation.sensors import Thermal
from ..estimation.shifts import Shifts
from ..files.writing import refuse_overwrite, write_atomically
from ..grating import APODIZATIONS, Grating, strain_sensitivity
from ..measurement import measure
from ..monitoring import Monitor
from ..profiles import Polynomial
from ..simulation import simulate
from ..spectrum import Spectrum
from . import inputs, output

# The default scan reaches this many side lobes past the outermost Bragg wavelength.
_LOBES_BESIDE = 60
_FEM_ONLY = (
    "position_mm",
    "length_unit",
    "stress_unit",
    "temperature_unit",
    "host_expansion_per_k",
    "style",
)
_PLAIN_ONLY = ("strain", "temperature_change_k", "split_pm", "model")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "-o",
        "--output",
        metavar="PATH",
        help="a .csv or .npz file (default: standard output); with --fem, a folder",
    )
    add("--plot", metavar="FILE", help="draw the spectra")
    add = parser.add_argument_group("grating").add_argument
    add(
        "--bragg-nm",
        type=float,
        nargs="+",
        default=[1550.0],
        metavar="NM",
        help="default: 1550; with --fem, one a grating",
    )
    add("--length-mm", type=float, default=10.0, metavar="MM", help="default: 10")
    add("--reflectivity", type=float, default=0.1, metavar="R", help="default: 0.1")
    add("--chirp-nm-per-mm", type=float, default=0.0, metavar="RATE")
    add("--apodization", choices=APODIZATIONS, default="uniform")
    add = parser.add_argument_group("load").add_argument
    add(
        "--strain",
        type=float,
        nargs="+",
        metavar="C",
        help="microstrain, as a polynomial in mm: C0 C1 C2 ...",
    )
    add("--temperature-change-k", type=float, metavar="K")
    add("--split-pm", type=float, metavar="PM", help="between two polarisations")
    add("--model", choices=("tmm", "atmm"), help="default: tmm")
    add = parser.add_argument_group("finite elements, in place of the load").add_argument
    add(
        "--fem",
        nargs="+",
        metavar="EXPORT",
        help="path exports or a folder of them, one a load step",
    )
    add(
        "--position-mm",
        type=float,
        nargs="+",
        metavar="MM",
        help="where each grating starts on the path",
    )
    add("--length-unit", metavar="UNIT", help="of the export: m, mm, ...")
    add("--stress-unit", metavar="UNIT", help="Pa, MPa, ...")
    add("--temperature-unit", metavar="UNIT", help="K or C")
    add(
        "--host-expansion-per-k",
        type=float,
        metavar="RATIO",
        help="if the export's strain leaves it out",
    )
    output.add_style(parser)
    add = parser.add_argument_group("interrogator").add_argument
    add("--scan-nm", type=float, nargs=2, metavar=("LOW", "HIGH"), help="default: wide enough")
    add("--step-pm", type=float, default=4.0, metavar="PM", help="default: 4")
    add("--line-width-pm", type=float, default=0.0, metavar="PM")
    add("--noise", type=float, default=0.0, metavar="SHARE", help="multiplicative, as in 0.01")
    add(
        "--range-db",
        type=float,
        metavar="DB",
        help="put a noisy floor this far below the reflectivity",
    )
    add("--seed", type=int)


def run(arguments: argparse.Namespace) -> int:
    for name in _PLAIN_ONLY if arguments.fem else _FEM_ONLY:
        if getattr(arguments, name) is not None:
            flag = arguments.style if name == "style" else name.replace("_", "-")
            raise InputError(
                f"--{flag} does not apply {'with' if arguments.fem else 'without'} --fem"
            )
    if arguments.plot:
        plots.check(arguments.plot)
    shape = {
        name: getattr(arguments, name)
        for name in ("reflectivity", "chirp_nm_per_mm", "apodization")
    }
    gratings = [Grating(nm, arguments.length_mm, **shape) for nm in arguments.bragg_nm]
    spectra = (_load_steps if arguments.fem else _one_grating)(arguments, gratings)
    if arguments.plot:
        plots.spectra(arguments.plot, spectra)
    return 0


def _one_grating(arguments: argparse.Namespace, gratings: list[Grating]) -> dict[str, Spectrum]:
    if len(gratings) > 1:
        raise InputError("several values of --bragg-nm need --fem; give one")
    refuse_overwrite([arguments.output, arguments.plot], [])
    strain = Polynomial(arguments.strain or [0])
    warming = number("--temperature-change-k", arguments.temperature_change_k or 0)
    along = strain(np.linspace(0, arguments.length_mm, 101))
    spectrum = simulate(
        gratings[0],
        _grid(arguments, gratings, along, np.array([warming])),
        strain=strain,
        temperature_change_k=warming,
        split_pm=arguments.split_pm or 0,
        model=arguments.model or "tmm",
    )
    (spectrum,) = _measured(arguments, [spectrum])
    if arguments.output:
        _write(arguments.output, spectrum)
    elif not arguments.plot:
        sys.stdout.write(_as_csv(spectrum))
    return {"simulated": spectrum}


def _load_steps(arguments: argparse.Namespace, gratings: list[Grating]) -> dict[str, Spectrum]:
    if len(arguments.position_mm or []) != len(gratings) or len(set(arguments.bragg_nm)) < len(
        gratings
    ):
        raise InputError(
            "give each grating its own --bragg-nm and a --position-mm, where it starts"
        )
    files = inputs.expand(arguments.fem)
    if arguments.output and os.path.realpath(arguments.output) in map(
        os.path.realpath, arguments.fem
    ):
        raise InputError(f"-o {arguments.output} is an input; choose another folder")
    # The reference stands beside the steps' folder, so that `estimate` can take that whole.
    stems = [os.path.splitext(os.path.basename(file))[0] for file in files]
    names = [
        "reference.csv",
        *(os.path.join("steps", f"{n}-{s}.csv") for n, s in enumerate(stems, 1)),
        "setup.json",
    ]
    targets = [os.path.join(arguments.output, name) for name in names if arguments.output]
    refuse_overwrite([*targets, arguments.plot], files)
    units = {name: getattr(arguments, name) for name in _FEM_ONLY if name.endswith("_unit")}
    paths = [fem.read_path(file, **units) for file in files]
    material = fem.Material(host_expansion_per_k=arguments.host_expansion_per_k or 0)

    def solve(grid: Floats) -> list[fem.PathResult]:
        return [
            fem.simulate_path(gratings, arguments.position_mm, p, grid, material=material)
            for p in paths
        ]

    # The means need no spectrum, and say how wide the scan must be.
    shifts_nm = np.array([r.shift_nm for r in solve(np.array(arguments.bragg_nm[:1]))])
    apparent = 1e3 * shifts_nm / material.pm_per_microstrain(gratings[0])
    results = solve(_grid(arguments, gratings, apparent, np.zeros(1)))
    reference, *loaded = _measured(
        arguments, [results[0].reference, *(r.spectrum for r in results)]
    )
    if targets:
        os.makedirs(os.path.dirname(targets[1]), exist_ok=True)
        for target, spectrum in zip(targets[:-1], (reference, *loaded), strict=True):
            _write(target, spectrum)
        Monitor(reference, windows=_windows(gratings, material)).save(targets[-1])
        if stale := set(inputs.spectra_in(os.path.dirname(targets[1]))) - {
            str(Path(t)) for t in targets
        }:
            output.complain(
                f"warning: {len(stale)} file(s) beside the new steps are not from this run, "
                f"such as {min(stale)}; move them before reading that folder"
            )
    steps = list(zip(files, results, loaded, strict=True))
    _compare(arguments.style, gratings, material, reference, steps)
    return {"reference": reference} | dict(zip(files, loaded, strict=True))


def _windows(gratings: list[Grating], material: fem.Material) -> dict[str, Window]:
    """Each grating with the model's sensitivity, which is not quite the estimator's default."""
    half_nm = 0.49 * np.diff(sorted(g.bragg_nm for g in gratings)).min(initial=100)
    return {
        f"fbg{number}": Window(
            g.bragg_nm - half_nm,
            g.bragg_nm + half_nm,
            pm_per_microstrain=material.pm_per_microstrain(g),
        )
        for number, g in enumerate(gratings, 1)
    }


def _compare(
    style: str | None,
    gratings: list[Grating],
    material: fem.Material,
    reference: Spectrum,
    steps: list[tuple[str, fem.PathResult, Spectrum]],
) -> None:
    """Print the truth beside the readings, both of which are told the true mean temperature."""
    windows = _windows(gratings, material)
    monitors = {method: Monitor(reference, windows=windows) for method in ("peak", "auto")}
    order = [list(windows).index(name) for name in monitors["auto"].names]
    numbers = ("bragg_nm", "true_microstrain", "peak", "ours", "uncertainty", "transverse", "flags")
    shown = {"file": max(len(step[0]) for step in steps), "sensor": 0} | dict.fromkeys(numbers, 9)
    rows = output.Rows(style, shown)
    for file, truth, spectrum in steps:
        thermal_pm = [material.pm_per_kelvin(g) for g in gratings] * truth.temperature_change_k
        thermal = Thermal(Shifts.exact(1e-3 * thermal_pm[order]))
        found = [m._estimates(spectrum, method, thermal=thermal) for method, m in monitors.items()]
        for index, (name, grating) in enumerate(zip(windows, gratings, strict=True)):
            peak, ours = (each[name] for each in found)
            apparent = (1e3 * truth.shift_nm[index] - thermal_pm[index]) / ours.pm_per_microstrain
            mean = truth.microstrain[index]
            values = (
                grating.bragg_nm,
                mean,
                peak.microstrain,
                ours.microstrain,
                ours.uncertainty,
                apparent - mean,
                ours.flags,
            )
            row = {"file": file, "sensor": name} | dict(zip(numbers, values, strict=True))
            rows.write(row | output.added_fields(ours))


def _grid(
    arguments: argparse.Namespace, gratings: list[Grating], strain: Floats, warming: Floats
) -> Floats:
    step_nm = 1e-3 * positive("--step-pm", arguments.step_pm)
    if arguments.scan_nm:
        low, high = (positive("--scan-nm", value) for value in sorted(arguments.scan_nm))
    else:
        first = gratings[0]
        shift_pm = (
            strain_sensitivity(None, first.bragg_nm) * strain
            + fem.Material().pm_per_kelvin(first) * warming
        )
        margin = _LOBES_BESIDE * first.bragg_nm**2 / (2e6 * first.n_eff * first.length_mm)
        margin = max(margin, 5) + abs(first.chirp_nm_per_mm) * first.length_mm
        low = np.floor(min(arguments.bragg_nm) + min(shift_pm.min() / 1e3, 0) - margin)
        high = np.ceil(max(arguments.bragg_nm) + max(shift_pm.max() / 1e3, 0) + margin)
        if low <= 0:
            raise InputError(
                "the grating is too short or strained for a default scan; "
                "check that --length-mm is in mm, or give --scan-nm"
            )
    fits_memory("the scan", 200 * (high - low) / step_nm)
    return np.asarray(low + step_nm * np.arange(round((high - low) / step_nm) + 1))


def _measured(arguments: argparse.Namespace, spectra: list[Spectrum]) -> list[Spectrum]:
    floor = 0.0
    if arguments.range_db is not None:
        floor = arguments.reflectivity * 10 ** (-positive("--range-db", arguments.range_db) / 10)
    seeds = [None if arguments.seed is None else arguments.seed + n for n in range(len(spectra))]
    options = {"line_width_pm": arguments.line_width_pm, "noise": arguments.noise, "floor": floor}
    return [measure(s, seed=seed, **options) for s, seed in zip(spectra, seeds, strict=True)]


def _as_csv(spectrum: Spectrum) -> str:
    pairs = zip(spectrum.wavelength_nm.tolist(), spectrum.power.tolist(), strict=True)
    return "wavelength_nm,power\n" + "".join(f"{nm:.7f},{power:.9e}\n" for nm, power in pairs)


def _write(path: str, spectrum: Spectrum) -> None:
    data = io.BytesIO()
    if path.lower().endswith(".npz"):
        np.savez(data, wavelength_nm=spectrum.wavelength_nm, power=spectrum.power)
    elif path.lower().endswith(".npy"):
        np.save(data, [spectrum.wavelength_nm, spectrum.power])
    else:
        data.write(_as_csv(spectrum).encode())
    write_atomically(path, data.getvalue())
