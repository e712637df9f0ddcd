"""One contract over every real export, against the values published with the files."""

import warnings

import numpy as np
import pytest

from fbgstrain import FileError, InputWarning
from fbgstrain.files import describe, read_frames, read_spectrum
from fbgstrain.files.tables.table import read_table

# Points, span in nm, maximum in the file's scale and its wavelength, scale, channels.
FORMATS = {
    "anritsu-five-gratings.csv": (2001, 1544.12, 1549.12, 0.005685, 1546.52, "linear", "A,B"),
    "anritsu-single.csv": (501, 1528, 1578, 0.05228, 1560.5, "linear", "A"),
    "plain-two-traces.csv": (16363, 1525.465546, 1565.857348, -0.5447, 1536.757, "db", "Rx,Tx"),
    "sm125.txt": (16000, 1510, 1589.995, -50.71, 1585.155, "db", "CH 1,CH 2,CH 3,CH 4"),
    "thorlabs-osa203.csv": (12252, 999.748, 2499.431, -27.535, 1549.245, "db", "1"),
    "yokogawa-aq6370d.csv": (1001, 1535, 1545, -36.725, 1541.13, "db", "1"),
    "yokogawa-aq6375.csv": (501, 1500, 1600, -13.025, 1531.4, "db", "A,B,C,D,E,F,G"),
}
# Header lines, the power's column, delimiter and scale: enough for NumPy to read them alone.
PAIRS = {
    "hyperion": (58, 1, "\t", "db"),
    "luna-flat-top": (8, 2, "\t", "db"),
    "luna-short": (8, 2, "\t", "db"),
    "anritsu-ripple": (75, 1, ",", "linear"),
}


@pytest.mark.parametrize("name", FORMATS)
def test_export_gives_its_published_values(data, name):
    points, low, high, maximum, peak_nm, scale, channels = FORMATS[name]
    path = data / "measured/formats" / name
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", InputWarning)
        spectrum = read_spectrum(path)
        said = [str(warning.message) for warning in caught]
        description = describe(path)
        (frame,) = read_frames(path)

    assert description.spectrum == spectrum
    assert np.array_equal(frame.power, spectrum.power)
    spectrum = read_spectrum(path, channel=1, medium="vacuum")
    assert len(spectrum) == points
    assert spectrum.wavelength_nm[[0, -1]] == pytest.approx([low, high], abs=5e-4)
    power = spectrum.power_db if scale == "db" else spectrum.power
    assert power.max() == pytest.approx(maximum, rel=2e-4)
    assert spectrum.wavelength_nm[power.argmax()] == pytest.approx(peak_nm, abs=5e-4)
    assert sum("other channels" in text for text in said) == ("," in channels)
    assert sum("in air" in text for text in said) == name.startswith("thorlabs")
    assert len(said) == ("," in channels) + name.startswith("thorlabs")
    assert description.channels == tuple(channels.split(","))
    assert (description.unit, description.scale, description.frames) == ("nm", scale, 1)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("folder", PAIRS)
def test_pairs_match_numpy(data, folder):
    skip, column, delimiter, scale = PAIRS[folder]
    paths = sorted((data / "measured" / folder).iterdir())
    assert len(paths) >= 2
    for path in paths:
        grid, power = np.loadtxt(path, delimiter=delimiter, skiprows=skip, usecols=(0, column)).T
        spectrum = read_spectrum(path, channel="A" if scale == "linear" else None)
        assert np.array_equal(spectrum.wavelength_nm, grid)
        np.testing.assert_allclose(spectrum.power_db if scale == "db" else spectrum.power, power)


@pytest.mark.parametrize(
    ("name", "time"),
    [
        ("hyperion/01-after.txt", "2025-04-24T10:05:26"),
        ("formats/sm125.txt", "2018-07-31T16:47:17"),
        ("formats/anritsu-five-gratings.csv", "2020-03-04T16:24:00"),
        ("luna-short/reference.txt", "2019-03-17T11:52:17"),
    ],
)
def test_a_scans_date_is_its_time(data, name, time):
    assert describe(data / "measured" / name).time.isoformat() == time


def test_public_logs_are_named_for_what_they_are(data):
    logs = sorted(data.glob("faults/public/peaks-*"))
    assert len(logs) == 4
    for log in logs:
        with pytest.raises(FileError, match=r"peak wavelengths.*save full spectra"):
            describe(log)
    with pytest.raises(FileError, match=r"dBm, one per row, with no wavelength axis.*start_nm"):
        describe(data / "faults/public/rows-no-axis.csv")


def test_pixels_without_an_axis_are_refused(data):
    with pytest.raises(FileError, match="no wavelength axis"):
        read_spectrum(data / "measured/formats/ibsen-no-axis.csv")


@pytest.mark.parametrize(
    ("name", "channel", "first_db"),
    [
        ("sm125.txt", "CH 2", -60.61),
        ("sm125.txt", "ch3", -53.54),
        ("sm125.txt", "4", -47.63),
        ("plain-two-traces.csv", "tx", -0.2107128),
        ("plain-two-traces.csv", "Tx (dB)", -0.2107128),
        ("yokogawa-aq6375.csv", "Trace D", -74.644),
        ("yokogawa-aq6375.csv", "B", -np.inf),
        ("yokogawa-aq6375.csv", 4, -74.644),
    ],
)
def test_channel_is_chosen(data, name, channel, first_db):
    spectrum = read_spectrum(data / "measured/formats" / name, channel=channel)
    assert spectrum.power_db[0] == pytest.approx(first_db)


@pytest.mark.parametrize(
    "name", ["anritsu-five-gratings.csv", "thorlabs-osa203.csv", "yokogawa-aq6370d.csv"]
)
def test_stated_points_prove_a_cut_between_lines(data, tmp_path, name):
    lines = (data / "measured/formats" / name).read_bytes().splitlines(keepends=True)
    (tmp_path / name).write_bytes(b"".join(lines[:576]))
    with pytest.raises(FileError, match="line 576: truncated"):
        read_spectrum(tmp_path / name)


def test_finite_element_export_is_a_table(data):
    path = data / "peers/simplus/tut-export.txt"
    table = read_table(path)
    assert np.array_equal(table.values, np.loadtxt(path, comments="%"))
    assert (table.labels[0], table.labels[4], table.first_line) == ("cln1x", "solid.sx (N/m^2)", 9)
