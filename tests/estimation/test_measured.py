"""Real instrument files. The expected shifts are best rigid matches of the whole spectrum."""

import numpy as np
import pytest

import fbgstrain as fs
from tests.cases.real_pairs import PAIRS, read_pair

pytestmark = pytest.mark.filterwarnings("ignore:.*channel.*:fbgstrain.InputWarning")


@pytest.mark.parametrize(("reference", "measured", "shift_pm", "tolerance_pm"), PAIRS)
def test_rigid_shifts(data, reference, measured, shift_pm, tolerance_pm):
    before, after = read_pair(data, reference, measured)
    result = fs.estimate(before, after)
    assert 1e3 * result.shift_nm == pytest.approx(shift_pm, abs=tolerance_pm)
    assert -1e3 * fs.estimate(after, before).shift_nm == pytest.approx(shift_pm, abs=tolerance_pm)
    assert 1e3 * result.centroid_shift_nm == pytest.approx(shift_pm, abs=tolerance_pm)
    assert result.weighted_uncertainty * result.pm_per_microstrain < 2 * tolerance_pm
    assert result.reliable
    assert set(result.flags) <= {"no_sidelobes", "saturated"}
    assert (result.method == "sidelobe_phase") == measured.startswith(("02", "04"))
    assert ("saturated" in result.flags) == ("flat-top" in reference)


@pytest.mark.parametrize("number", ["01", "02", "04"])
@pytest.mark.parametrize("other", ["01-before", "02-before", "04-before", "overlapping"])
def test_only_its_own_grating_is_the_references(data, number, other):
    result = fs.estimate(*read_pair(data, f"hyperion/{number}-before.txt", f"{other}.txt"))
    assert result.reliable == (number in other)
    if other == "overlapping" or (number == "01" and not result.reliable):
        assert "different_grating" in result.flags


@pytest.mark.parametrize(
    ("reference", "measured", "shift_pm", "tolerance_pm"),
    [
        ("pedestal-055", "pedestal-096", 1517, 5),
        ("hump-A", "hump-B", -491, 30),
        ("hump-B", "hump-A", 491, 30),
    ],
)
def test_real_backgrounds(data, reference, measured, shift_pm, tolerance_pm):
    result = fs.estimate(*read_pair(data, f"../faults/public/{reference}.csv", f"{measured}.csv"))
    assert 1e3 * result.shift_nm == pytest.approx(shift_pm, abs=tolerance_pm)
    assert result.reliable


@pytest.mark.parametrize(
    ("name", "bragg_nm", "tolerance_nm"),
    [
        ("offset-floor", [1528.56], 0.05),
        ("five-peaks", [1546.50, 1546.92, 1547.30, 1547.64, 1547.99], 0.02),
        ("hump-B", [1559.91], 0.05),
    ],
)
def test_real_gratings_are_found_and_read_zero(data, name, bragg_nm, tolerance_nm):
    spectrum = fs.read_spectrum(data / "faults/public" / f"{name}.csv")
    readings = fs.Monitor(spectrum).update(spectrum)
    assert readings.bragg_nm == pytest.approx(bragg_nm, abs=tolerance_nm)
    assert readings.shift_nm == pytest.approx(0, abs=1e-5)


def test_five_close_gratings(data):
    spectrum = fs.read_spectrum(data / "measured/formats/anritsu-five-gratings.csv")
    readings = fs.Monitor(spectrum).update(np.roll(spectrum.power, 20))
    assert readings.shift_nm == pytest.approx([0.05] * 5, abs=0.003)
    assert all("overlap" in flags for flags in readings.flags)


@pytest.mark.parametrize(
    ("name", "channel", "cause"),
    [
        ("sm125.txt", 1, "no peak"),
        ("plain-two-traces.csv", "Tx", "transmission dip"),
        ("thorlabs-osa203.csv", None, "light source"),
        ("yokogawa-aq6375.csv", None, "light source"),
        ("../../faults/public/long-period.txt", None, "long-period grating"),
    ],
)
@pytest.mark.filterwarnings("ignore::fbgstrain.InputWarning")
def test_what_is_not_a_grating_is_named(data, name, channel, cause):
    spectrum = fs.read_spectrum(data / "measured/formats" / name, channel=channel)
    with pytest.raises(fs.NoGratingError, match=cause):
        fs.Monitor(spectrum)
