"""Real instrument files. The expected shifts are best rigid matches of the whole spectrum."""

import numpy as np
import pytest

import fbgstrain as fs

pytestmark = pytest.mark.filterwarnings("ignore:.*channel.*:fbgstrain.InputWarning")

# The Anritsu scans 008 and 033 start 480 pm above 003. Their listed shifts are sample against
# sample, so the shift in wavelength is that much larger.
SCAN_OFFSET_PM = 480

PAIRS = [
    ("hyperion/01-before.txt", "01-after.txt", -43.8, 5),
    ("hyperion/02-before.txt", "02-after.txt", -41.1, 5),
    ("hyperion/04-before.txt", "04-after.txt", -39.7, 5),
    ("luna-flat-top/reference.txt", "1.97kg.txt", 196.0, 2),
    ("luna-flat-top/reference.txt", "2.8kg.txt", 286.4, 2),
    ("luna-flat-top/reference.txt", "4.77kg.txt", 482.9, 2),
    ("luna-short/reference.txt", "2.8kg.txt", 269.9, 12),
    ("anritsu-ripple/003.csv", "008.csv", -286.1 + SCAN_OFFSET_PM, 3),
    ("anritsu-ripple/003.csv", "033.csv", 698.8 + SCAN_OFFSET_PM, 3),
]


def read_pair(data, reference, measured):
    path = data / "measured" / reference
    return fs.read_spectrum(path), fs.read_spectrum(path.with_name(measured))


@pytest.mark.parametrize(("reference", "measured", "shift_pm", "tolerance_pm"), PAIRS)
def test_rigid_shifts(data, reference, measured, shift_pm, tolerance_pm):
    before, after = read_pair(data, reference, measured)
    result = fs.estimate(before, after)
    assert 1e3 * result.shift_nm == pytest.approx(shift_pm, abs=tolerance_pm)
    assert -1e3 * fs.estimate(after, before).shift_nm == pytest.approx(shift_pm, abs=tolerance_pm)
    assert set(result.flags) <= {"no_sidelobes", "saturated"}
    assert (result.method == "sidelobe_phase") == measured.startswith(("02", "04"))
    assert ("saturated" in result.flags) == ("flat-top" in reference)


@pytest.mark.parametrize("measured", ["008.csv", "033.csv"])
def test_the_anritsu_axes_are_right_as_written(data, measured):
    """The light source's cut-off cannot move, and it lines up only on each file's own axis."""
    before, after = read_pair(data, "anritsu-ripple/003.csv", measured)
    cut_offs = [s.wavelength_nm[s.power > 1e-6][-1] for s in (before, after)]
    assert cut_offs[1] == pytest.approx(cut_offs[0], abs=0.02)
    assert 1e3 * (after.wavelength_nm - before.wavelength_nm) == pytest.approx(SCAN_OFFSET_PM)


@pytest.mark.parametrize("number", ["01", "02", "04"])
def test_overlapping_gratings_are_not_the_reference(data, number):
    spectra = read_pair(data, f"hyperion/{number}-before.txt", "overlapping.txt")
    assert "different_grating" in fs.estimate(*spectra).flags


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
    ],
)
@pytest.mark.filterwarnings("ignore::fbgstrain.InputWarning")
def test_what_is_not_a_grating_is_named(data, name, channel, cause):
    spectrum = fs.read_spectrum(data / "measured/formats" / name, channel=channel)
    with pytest.raises(fs.NoGratingError, match=cause):
        fs.Monitor(spectrum)
