"""One contract over every format."""

import gzip
import io
import json
import random
import sys
import warnings

import numpy as np
import pytest

import fbgstrain as fs
from fbgstrain.cli import main
from fbgstrain.files import describe, formats
from fbgstrain.files.open_file import opened
from fbgstrain.source.options import Options
from tests.cases.file_samples import CLEAN, DB, GRID, assert_sample, npz, text
from tests.files.writers import WRITERS, h5, mat, numbers, table, tdms

NM = np.round(1547 + 0.02 * np.arange(350), 3)
ZERO, LOADED = (
    fs.measure(s, floor=1e-5, floor_noise=0).power_db
    for s in fs.simulate(fs.Grating(1550, 5, reflectivity=0.2), NM, strain=[[0], [500]])
)
AXIS = {"start_nm": 1547, "step_nm": 0.02}
FLAGS = ["--start-nm", "1547", "--step-nm", "0.02", "--json"]
FORMS = {name: (kind, write) for kind, forms in WRITERS.items() for name, write in forms.items()}


def name_of(module):
    return module.__name__.rpartition(".")[2]


def test_every_format_is_under_the_contract():
    assert sorted(map(name_of, formats.FORMATS)) == sorted(WRITERS)


@pytest.mark.parametrize("form", FORMS)
def test_a_format_knows_its_file_and_every_command_reads_the_same_strain(
    form, save, tmp_path, capsys
):
    kind, write = FORMS[form]
    (tmp_path / "scans").mkdir()
    zero, path = str(save(table(NM, ZERO))), save(write(NM, LOADED), "scans/any.name")
    with opened(path) as file:
        assert name_of(formats.identify(file, Options.checked(**AXIS))) == kind

    spectrum = fs.read_spectrum(path, **AXIS)
    np.testing.assert_allclose([spectrum.wavelength_nm, spectrum.power_db], [NM, LOADED], atol=1e-6)
    (sweep,) = fs.read_sweeps(io.BytesIO(path.read_bytes()), **AXIS)
    (frame,) = sweep.frames.values()
    assert np.array_equal(frame.power, spectrum.power)

    assert main(["info", str(path), *FLAGS]) == 0
    assert main(["estimate", zero, str(path), *FLAGS]) == 0
    assert main(["monitor", zero, str(path.parent), "--once", "--settle-s", "0", *FLAGS]) == 0
    printed = capsys.readouterr()
    info, estimate, monitor = map(json.loads, printed.out.splitlines())
    assert (info["frames"], info["points"], printed.err) == (1, len(NM), "")
    assert [estimate["microstrain"], *monitor["microstrain"]] == pytest.approx([500, 500], abs=0.3)
    assert info["time"] == estimate["time"] == monitor["time"]


@pytest.mark.parametrize("form", FORMS)
def test_a_cut_file_is_refused_or_gives_only_true_points(form, save):
    warnings.simplefilter("ignore", fs.InputWarning)
    content, rng = FORMS[form][1](NM, LOADED), random.Random(form)
    for _ in range(8):
        path = save(content[: rng.randrange(len(content) // 2, len(content) - 2)])
        try:
            spectrum = fs.read_spectrum(path, **AXIS)
        except fs.FileError as error:
            assert str(error).startswith(str(path))  # noqa: PT017
        else:
            np.testing.assert_allclose(spectrum.power_db, LOADED[: len(spectrum)], atol=1e-6)


@pytest.mark.parametrize(
    ("form", "module"),
    [("xlsx", "python_calamine"), ("mat 7", "scipy.io"), ("h5", "h5py"), ("tdms", "nptdms")],
)
def test_a_missing_extra_gives_its_command(form, module, save, monkeypatch):
    path = save(FORMS[form][1](NM, ZERO))
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(fs.FileError, match=r'scan\.csv: .*pip install "\.\[files\]"'):
        fs.read_spectrum(path)


@pytest.mark.parametrize("form", ["one column", "bare", "npy of power"])
def test_a_file_without_an_axis_says_how_to_give_one(form, save):
    with pytest.raises(fs.FileError, match=r"no wavelength axis.*start_nm and step_nm"):
        fs.read_spectrum(save(FORMS[form][1](NM, ZERO)))


def test_a_given_axis_may_descend_and_leaves_a_files_own(save):
    numbered = text(f"{pixel},{db}" for pixel, db in enumerate(DB[::-1]))
    assert_sample(fs.read_spectrum(save(numbered), start_nm=GRID[-1], step_nm=-0.02))
    assert_sample(fs.read_spectrum(save(CLEAN), start_nm=1000, step_nm=1))
    with pytest.raises(fs.InputError, match="together"):
        fs.read_spectrum(save(CLEAN), start_nm=1000)


def test_gzip_files_joined_together(save):
    halves = CLEAN[:700].encode(), CLEAN[700:].encode()
    assert_sample(fs.read_spectrum(save(b"".join(map(gzip.compress, halves)) + bytes(9))))


def test_each_array_takes_the_axis_of_its_own_group_or_number(save):
    in_groups = {"a/wl": GRID, "a/R": DB, "b/wl": GRID + 1, "b/R": DB - 3}
    for content in (h5(in_groups), mat({"wl1": GRID, "R1": DB, "wl2": GRID + 1, "R2": DB - 3})):
        (sweep,) = fs.read_sweeps(save(content))
        assert [frame.wavelength_nm[0] for frame in sweep.frames.values()] == [1549, 1550]
    with pytest.raises(fs.FileError, match="may lie on"):
        fs.read_spectrum(save(npz(wl=GRID, freq=299_792.458 / (GRID + 1), power=DB)))


def test_a_sheet_is_chosen_by_name_and_the_others_are_told_of(save):
    book = pytest.importorskip("openpyxl").Workbook()
    for sheet, db in ((book.active, DB), (book.create_sheet("Loaded"), DB - 3)):
        for row in zip(GRID, db, strict=True):
            sheet.append(row)
    book.save(path := save(""))
    assert_sample(fs.read_spectrum(path, channel="loaded"), -3)
    with pytest.warns(fs.InputWarning, match="others: 'Loaded'"):
        assert_sample(fs.read_spectrum(path))


def test_a_tdms_file_has_channels(save):
    path = save(tdms([("Wavelength", GRID), ("CH 1", DB), ("CH 2", DB - 3)]))
    assert describe(path).channels == ("CH 1", "CH 2")
    assert_sample(fs.read_spectrum(path, channel=2), -3)


@pytest.mark.parametrize("header", ['"MEASWL",0', "Wavelength in air (nm),Power (dBm)"])
def test_air_against_vacuum_gives_the_true_strain(header, save):
    # Edlen's formula of 1966, which is not the product's.
    square = (1e3 / NM) ** 2
    in_air = NM / (1 + 1e-8 * (8342.13 + 2406030 / (130 - square) + 15997 / (38.9 - square)))
    path = save(text([header, *map(numbers, zip(in_air, ZERO, strict=True))]))
    with pytest.warns(fs.InputWarning, match="in air, and were converted"):
        measured = fs.read_spectrum(path)
    assert fs.estimate(fs.Spectrum.from_db(NM, ZERO), measured).microstrain == pytest.approx(
        0, abs=0.3
    )
    assert fs.read_spectrum(path, medium="vacuum").wavelength_nm == pytest.approx(in_air)


def test_a_quote_may_end_a_name(save):
    path = save(CLEAN.replace("Power (dB)", '"a,""b"""'))
    assert describe(path).channels == ('a,"b"',)
