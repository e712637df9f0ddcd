import numpy as np
import pytest

import fbgstrain as fs
from fbgstrain import spectrum as module
from fbgstrain.source import limits

GRID = np.linspace(1549, 1551, 200)
NOISE = np.random.default_rng(0).normal(size=200)
PLAIN = fs.simulate(fs.Grating(1550, 10, reflectivity=0.3), GRID)
SPECTRA = {
    "plain": PLAIN,
    "two points": fs.Spectrum([1550, 1551], [1, 2]),
    "three points": fs.Spectrum([1551, 1550, 1549], [1550, 1551, 1552]),
    "dark-subtracted": fs.Spectrum(GRID, 5 * NOISE - 1),
    "tiny powers": fs.Spectrum(GRID, 1e-300 * PLAIN.power),
    "huge powers": fs.Spectrum(GRID, 1e300 * PLAIN.power),
    "like dB": fs.Spectrum(GRID, 20 + NOISE),
    "dark": fs.Spectrum(GRID, 0 * GRID),
    "like THz": fs.Spectrum(GRID / 8, PLAIN.power),
    "fine steps": fs.Spectrum(1550 + 1e-12 * np.arange(200), PLAIN.power),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", ["a.csv", "a.NPZ", "a.csv.gz", "a.npz.gz"])
@pytest.mark.parametrize("kind", SPECTRA)
def test_every_digit_comes_back(kind, name, tmp_path):
    SPECTRA[kind].save(tmp_path / name)
    assert fs.read_spectrum(tmp_path / name) == SPECTRA[kind]


@pytest.mark.parametrize(
    ("spectrum", "name", "message"),
    [
        (PLAIN, "a.xlsx", r"\.csv or \.npz"),
        (PLAIN, "a", r"\.csv or \.npz"),
        (PLAIN, "absent/a.csv", "cannot be written"),
        (fs.Spectrum([1550], [1]), "a.csv", "read back"),
        (fs.Spectrum([1.55, 1.56], [1, 1]), "a.npz", "between 100 and"),
    ],
)
def test_a_refusal_writes_nothing(spectrum, name, message, tmp_path):
    with pytest.raises(fs.FileError, match=message):
        spectrum.save(tmp_path / name)
    assert list(tmp_path.iterdir()) == []


def test_the_limit_is_that_of_the_reader():
    assert module._READABLE_LINES == limits.MAX_POINTS


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"SQLite format 3\0".ljust(68) + b"FBGs", "recording"),
        (b'{"format": "fbgstrain-monitor"}', "set-up"),
    ],
)
def test_a_recording_or_a_setup_is_kept(content, message, tmp_path):
    (path := tmp_path / "a.csv").write_bytes(content)
    with pytest.raises(fs.FileError, match=message):
        PLAIN.save(path)
    assert path.read_bytes() == content
