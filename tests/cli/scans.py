"""Scans of two simulated gratings for the commands to read, and readers of their output."""

import json
from pathlib import Path

import numpy as np
import pytest

import fbgstrain as fs

GRID = np.arange(1535, 1560, 0.008)
GRATINGS = [fs.Grating(nm, 10, reflectivity=0.3) for nm in (1540, 1550)]


def power(strain):
    """The first grating at `strain`, and the second at twice that."""
    spectrum = fs.fem.simulate_array(GRATINGS, GRID, strain=[strain, 2 * strain])
    return fs.measure(spectrum, noise=0.01, floor=3e-5, seed=strain).power


def text(strain):
    return "".join(f"{nm:.3f},{p:.5e}\n" for nm, p in zip(GRID, power(strain), strict=True))


def row(strain):
    return " ".join(f"{db:.3f}" for db in 10 * np.log10(power(strain))) + "\n"


def objects(output):
    return [json.loads(line, parse_constant=pytest.fail) for line in output.out.splitlines()]


def is_picture(name):
    return Path(name).read_bytes().startswith(b"\x89PNG")
