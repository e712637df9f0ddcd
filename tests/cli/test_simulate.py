"""`fbgstrain simulate`."""

import dataclasses
from pathlib import Path

import numpy as np
import pytest

import fbgstrain as fs
from tests.cli.scans import is_picture, objects


def test_negative_values_with_exponents(cli):
    cli("simulate -o zero.txt")
    cli("simulate --strain -1e3 -2e1 -o a.csv")
    (result,) = objects(cli("estimate zero.txt a.csv --json"))
    assert result["microstrain"] == pytest.approx(-1100, abs=1)


@pytest.mark.parametrize("name", ["a.csv", "a.npz", "a.npy"])
def test_simulate_then_estimate(cli, name):
    cli("simulate -o zero.txt --plot zero.png")
    cli("simulate --strain 500 0 -6 --noise 0.01 --range-db 40 --seed 1 -o", name)
    (result,) = objects(cli("estimate zero.txt --json --plot a.png", name))
    assert result["microstrain"] == pytest.approx(300, abs=1)
    assert {field.name for field in dataclasses.fields(fs.Estimate)} <= result.keys()
    assert is_picture("a.png")
    assert is_picture("zero.png")


def test_finite_element_steps_to_spectra_to_strain(cli):
    x = np.linspace(0, 50, 201)
    for load in (1, 2):
        np.savetxt(f"load{load}.txt", np.transpose([x, load * 1e-6 * x**2]), header="x (mm)  LE11")
    command = "simulate --fem load1.txt load2.txt --bragg-nm 1550 1540 --position-mm 0 10 -o out"
    rows = objects(cli(f"{command} --json --plot fem.png"))
    means = [100 / 3, 700 / 3, 200 / 3, 1400 / 3]
    assert [row["true_microstrain"] for row in rows] == pytest.approx(means, abs=0.1)
    assert [row["ours"] for row in rows] == pytest.approx(means, abs=1)
    again = objects(cli("estimate out/setup.json out/steps --json"))
    assert [row["microstrain"] for row in again] == pytest.approx(
        np.take(means, [1, 0, 3, 2]), abs=1
    )
    assert is_picture("fem.png")


def test_finite_element_runs_do_not_mix(cli):
    Path("fe").mkdir()
    for load in (1, 2):
        np.savetxt(f"fe/{load}.txt", [[0, 1e-3], [20, load * 1e-3]], header="x (mm)  LE11")
    assert "is an input" in cli("simulate --fem fe --position-mm 0 -o fe/", code=1).err
    assert not cli("simulate --fem fe --position-mm 0 -o ./out").err
    assert "not from this run" in cli("simulate --fem fe/2.txt --position-mm 0 -o out").err


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--step-pm 0.004 -o a.npz", "2,000,000 points"),
        ("--scan-nm 1550 1550 -o a.csv", "fewer than two points"),
        ("--bragg-nm 50 --scan-nm 49 51 -o a.csv", "not an optical range"),
        ("-o a.xlsx", "end the name in .csv"),
    ],
)
def test_simulate_writes_nothing_that_cannot_be_read(cli, options, cause):
    assert cause in cli(f"simulate {options}", code=1).err
    assert not list(Path().glob("a.*"))
