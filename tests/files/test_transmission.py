"""Transmission spectra, against the reflectance that they were made from."""

import json

import numpy as np
import pytest

import fbgstrain as fs
from fbgstrain.cli import main
from fbgstrain.source.transmission import reflectance

GRID = np.arange(1520, 1580, 0.01)
GRATINGS = [
    fs.Grating(1534, 10, reflectivity=0.5),
    fs.Grating(1543, 10, reflectivity=0.95, apodization="gaussian"),
    fs.Grating(1556, 5, reflectivity=0.3),
]


def bell(centre_nm, width_nm, grid=GRID):
    return 2.0 ** -((2 * (grid - centre_nm) / width_nm) ** 2)


def band(low_nm, high_nm, edge_nm):
    return (np.tanh((GRID - low_nm) / edge_nm) - np.tanh((GRID - high_nm) / edge_nm)) / 2


SOURCES = {
    "flat": np.ones(len(GRID)),
    "sloping": 10 ** (-0.01 * (GRID - 1520)),
    "diode": bell(1548, 25),
    "erbium": (bell(1531, 7) + 0.55 * bell(1550, 28) + 0.2 * bell(1558, 8)) * band(1525, 1567, 2),
    "filtered": band(1530, 1562, 0.2),
}


def transmittance(strain=0):
    return np.prod([1 - fs.simulate(g, GRID, strain=strain).power for g in GRATINGS], axis=0)


def transmitted(strain=0, source="diode", noise=3e-4):
    scatter = np.random.default_rng(abs(strain)).normal(0, noise, len(GRID))
    return np.abs(SOURCES[source] * transmittance(strain) + scatter) + 1e-12


def write(path, power, unit="dBm"):
    values = 10 * np.log10(power) - 20 if unit == "dBm" else 1e-2 * power
    np.savetxt(path, np.c_[GRID, values], "%.8g", ",", header=f"nm,Power ({unit})", comments="")
    return str(path)


@pytest.mark.parametrize("source", SOURCES)
@pytest.mark.parametrize(("unit", "noise"), [("dBm", 0), ("dBm", 3e-4), ("mW", 3e-4)])
def test_the_source_is_divided_out(tmp_path, source, unit, noise):
    before, after = (
        fs.read_spectrum(
            write(tmp_path / "scan.csv", transmitted(strain, source, noise), unit),
            transmission=True,
        )
        for strain in (0, 700)
    )
    assert before.power == pytest.approx(1 - transmittance(), abs=0.003 + 25 * noise)
    readings = fs.Monitor(before).update(after)
    assert readings.microstrain == pytest.approx([700] * 3, abs=5)
    assert readings.reliable.all()


@pytest.mark.parametrize(
    "strain",
    [
        fs.Linear(100, 100),
        fs.Polynomial([200, 0, 6]),
        fs.Sampled([0, 3, 4, 5, 10], [500, 500, 1500, 500, 500]),
    ],
)
def test_the_tails_of_uneven_strain_are_kept(strain):
    grid = np.arange(1546, 1556, 0.005)
    true = fs.simulate(fs.Grating(1550, 10, reflectivity=0.6), grid, strain=strain).power
    noise = np.random.default_rng(0).normal(0, 1e-4, len(grid))
    found = reflectance(grid, bell(1545, 20, grid) * (1 - true) + noise)
    assert found == pytest.approx(true, abs=0.005)


def test_a_wide_dip_on_the_shoulder_of_a_source():
    grid = np.arange(1490, 1590, 0.06)
    true = 1 - 10 ** -bell(1544.7, 2.6, grid)
    noise = np.random.default_rng(0).normal(1, 0.002, len(grid))
    found = reflectance(grid, bell(1535, 45, grid) * (1 - true) * noise)
    assert found == pytest.approx(true, abs=0.02)


def test_a_dense_array():
    true = sum(0.8 * bell(centre_nm, 0.15) for centre_nm in np.arange(1530, 1570, 0.6))
    assert reflectance(GRID, SOURCES["sloping"] * (1 - true)) == pytest.approx(true, abs=0.01)


@pytest.mark.parametrize(
    "power",
    [*SOURCES.values(), bell(1548, 50) * (1 + 0.01 * np.sin(7 * GRID)), 1.0001 - transmittance()],
    ids=[*SOURCES, "ripple", "reflection"],
)
def test_a_spectrum_without_dips_is_zero_and_says_so(tmp_path, power):
    with pytest.warns(fs.InputWarning, match="has no dip"):
        spectrum = fs.read_spectrum(write(tmp_path / "a.csv", power + 1e-9), transmission=True)
    assert not spectrum.power.any()


def test_damaged_frames_stay_damaged(tmp_path):
    rows = np.array([GRID, *[transmitted()] * 3])
    rows[2, 100], rows[3] = np.nan, np.nan
    np.savez(tmp_path / "log.npz", wavelength_nm=GRID, power=rows[1:])
    whole, holed, empty = fs.read_frames(tmp_path / "log.npz", transmission=True)
    assert np.flatnonzero(np.isnan(holed.power)).tolist() == [100]
    assert holed.power[101:] == pytest.approx(whole.power[101:], abs=0.01)
    assert np.isnan(empty.power).all()
    with pytest.raises(fs.InputError, match="transmission must be True or False"):
        fs.read_spectrum(tmp_path / "log.npz", transmission="no")


def test_set_ups_and_recordings_keep_the_option(tmp_path, monkeypatch, capsys):
    def last(command):
        assert main([*command.split(), "--json"]) == 0
        return json.loads(capsys.readouterr().out.splitlines()[-1])["microstrain"]

    monkeypatch.chdir(tmp_path)
    for strain in (0, 300, 500):
        write(f"{strain}.csv", transmitted(strain))
    once, right = "--once --settle-s 0", pytest.approx([300] * 3, abs=10)
    assert last("estimate 0.csv 300.csv --transmission") == pytest.approx(300, abs=10)
    assert last(f"monitor 0.csv 300.csv --transmission {once} --save s.json --record r.db") == right
    for reference in ("s.json", "r.db", "r.db --length-mm 5"):
        assert last(f"estimate {reference} 500.csv") == pytest.approx(500, abs=10)
    # The recording holds reflectance, which must not be converted again.
    assert last(f"monitor s.json r.db {once}") == right
    (record,) = fs.estimate_files(fs.Monitor.load("s.json"), ["500.csv"])
    assert record.estimates["fbg2"].microstrain == pytest.approx(500, abs=10)


def test_a_log_is_converted_while_it_grows(tmp_path):
    reference = fs.read_spectrum(write(tmp_path / "zero.csv", transmitted()), transmission=True)
    log = tmp_path / "log.csv"
    np.savetxt(log, [GRID, transmitted(100)], delimiter=",")
    with fs.Run(fs.Monitor(reference), log, settle_s=0.01, transmission=True) as run:
        for strain, update in zip((100, 200, 300), run, strict=False):
            assert update.readings.microstrain == pytest.approx([strain] * 3, abs=10)
            with log.open("a") as file:
                np.savetxt(file, [transmitted(strain + 100)], delimiter=",")


def test_an_instrument_is_captured_as_measured_and_converted_when_read(tmp_path, capsys):
    sweep = fs.Sweep(None, {"CH 1": fs.Frame(GRID, 1e-2 * transmitted())})
    zero = str(tmp_path / "zero.csv")
    with fs.Emulator("hyperion", port=0, replay=[sweep] * 100) as emulator:
        assert main(["capture", emulator.address, "-o", zero, "--transmission"]) == 0
        assert main(["monitor", zero, emulator.address, "--once", "--transmission", "--json"]) == 0
    row = json.loads(capsys.readouterr().out.splitlines()[-1])
    assert row["microstrain"] == pytest.approx([0] * 3, abs=1)


def test_the_command_names_its_flag(tmp_path, capsys):
    assert main(["info", write(tmp_path / "flat.csv", SOURCES["diode"]), "--transmission"]) == 0
    assert "leave out --transmission" in capsys.readouterr().err


def test_real_transmission_agrees_with_its_own_reflection(data):
    path = data / "measured/formats/plain-two-traces.csv"
    reflected = fs.Monitor(fs.read_spectrum(path, channel="Rx")).sensors
    dips = fs.Monitor(fs.read_spectrum(path, channel="Tx", transmission=True)).sensors
    assert [s.bragg_nm for s in dips] == pytest.approx([s.bragg_nm for s in reflected], abs=0.003)


@pytest.mark.parametrize(("step_nm", "width_nm", "depth"), [(0.166, 0.4, 0.5), (0.005, 0.25, 0.1)])
def test_noise_gives_no_false_warning_or_wide_uncertainty(step_nm, width_nm, depth):
    grid, random = np.arange(1520, 1580, step_nm), np.random.default_rng(7)

    def spectrum(centre_nm):
        light = bell(1545, 40, grid) * (1 - depth * bell(centre_nm, width_nm, grid))
        return fs.Spectrum(grid, reflectance(grid, light * random.normal(1, 0.002, len(grid))))

    for _ in range(20):
        result = fs.estimate(spectrum(1550), spectrum(1550.6), pm_per_microstrain=1)
        assert result.reliable
        assert result.uncertainty < 15
        assert result.microstrain == pytest.approx(600, abs=8)
