"""NumPy's formats."""

import io
import zipfile

import numpy as np
import pytest

from fbgstrain import FileError, InputWarning
from fbgstrain.files import describe, read_frames, read_spectrum
from tests.cases.file_samples import DB, GRID, LINEAR, assert_sample, npy, npz

FORMS = {
    "2 x N": npy(np.array([GRID, DB])),
    "N x 2": npy(np.column_stack([GRID, LINEAR])),
    "Fortran order": npy(np.array([GRID, DB]).T),
    "big-endian": npy(np.array([GRID, DB], ">f8")),
    "records": npy(np.rec.fromarrays([DB, GRID / 1e3], names="level_db,wavelength_um")),
    "power": npz(wavelength_nm=GRID, power=LINEAR),
    "power_db": npz(wavelength_nm=GRID[::-1], power_db=DB[::-1]),
    "frequency": npz(frequency_thz=299_792.458 / GRID, reflection=DB),
    "unnamed": npz(GRID, DB),
    "one array": npz(data=np.array([GRID, DB])),
    "other arrays": npz(wavelength_nm=GRID, power=LINEAR, strain=3.0, notes={"by": "me"}),
}


@pytest.mark.parametrize("form", FORMS)
def test_form_gives_the_spectrum(save, form):
    assert_sample(read_spectrum(save(FORMS[form], "any.name")))


@pytest.mark.parametrize("turn", [np.asarray, np.transpose])
def test_channels(save, turn):
    path = save(npy(turn([GRID, DB, DB - 3, DB - 6])))
    assert_sample(read_spectrum(path, channel=3), -6)
    assert describe(path).channels == ("1", "2", "3")


def test_rows_of_power_are_frames_and_a_bad_one_ends_nothing(save):
    path = save(npz(wavelength_nm=GRID, power=[LINEAR, LINEAR * np.nan, LINEAR / 10]))
    _, bad, last = read_frames(path)
    assert np.isnan(bad.power).all()
    assert_sample(last, -10)
    with pytest.warns(InputWarning, match="several frames"):
        assert_sample(read_spectrum(path))
    assert (describe(path).frames, describe(path).encoding) == (3, "binary")


class Trap:
    def __reduce__(self):
        return pytest.fail, ("the file was unpickled",)


def workbook():
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        archive.writestr("xl/workbook.xml", "<workbook/>")
    return buffer.getvalue()


REFUSED = {
    "pickled objects": npy(np.array([[Trap()] * 2] * 2)),
    "'power': holds pickled": npz(wavelength_nm=GRID, power=[Trap()] * 100),
    "complex128": npy(np.array([GRID, DB], complex)),
    "no wavelength axis beside": npy(DB),
    "no wavelength axis; save": npz(a=DB, b=DB),
    "no array matches": npz(wavelength_nm=GRID, power=LINEAR[1:]),
    "empty": npy(np.zeros((0, 2))),
    "less data than its shape": FORMS["2 x N"][:-8],
    "damaged or truncated": FORMS["power"][:-30],
    "index 50: the power is missing": npy(np.array([GRID, np.where(GRID == 1550, np.nan, DB)])),
    "workbook": workbook(),
}


@pytest.mark.parametrize("message", REFUSED)
def test_refusal_names_the_cause(save, message):
    with pytest.raises(FileError, match=message):
        read_spectrum(save(REFUSED[message]))
