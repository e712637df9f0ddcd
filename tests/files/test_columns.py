"""Which column of a table is the axis, and what the others are."""

import numpy as np
import pytest

from fbgstrain import InputWarning
from fbgstrain.files import read_frames, read_spectrum, read_sweeps
from tests.cases.file_samples import CLEAN, DB, GRID, assert_sample, columns, npy, npz, row, text

STEPS = np.arange(len(GRID))

TABLES = {
    "a clock where microns lie": columns(1 + STEPS / 1000, GRID, DB),
    "a clock from zero": columns(STEPS / 1000, GRID, DB),
    "row numbers where nm lie": columns(1001 + STEPS, GRID, DB),
    "a length first": columns(STEPS / 100, GRID, DB, labels="Length (m),Wavelength,Level"),
    "a channel named by its wavelength": columns(GRID, DB, labels="x,FBG at 1550 nm"),
    "a remark with a unit": columns(GRID, DB, labels="Wavelength (nm) at 20 pm,Level"),
    "picometres": columns(GRID * 1e3, DB, labels="Wavelength (pm),Level"),
    "angstroms": columns(GRID * 10, DB, labels="Wavelength [\xc5],Level"),
    "megahertz": columns(299_792_458e3 / GRID, DB, labels="Frequency [MHz],Level"),
    "loss as a level": columns(GRID, DB, labels="Wavelength,Return Loss (dB)"),
    "loss as a drop": columns(GRID, -DB, labels="Wavelength,Return Loss (dB)"),
}


@pytest.mark.parametrize("form", TABLES)
def test_the_axis_and_the_power_are_found(save, form):
    assert_sample(read_spectrum(save(TABLES[form])))


@pytest.mark.parametrize(
    "content",
    [
        columns(GRID, GRID + 9, DB, DB, labels="wl 1,wl 2,a,b"),
        columns(GRID, GRID + 9, DB, DB),
        columns(DB, GRID, DB, GRID + 9, labels="a,wl 1,b,wl 2"),
    ],
    ids=["axes first", "unlabelled", "power first"],
)
def test_as_many_axes_as_channels_pair_off_in_order(save, content):
    (sweep,) = read_sweeps(save(content))
    assert [frame.wavelength_nm[0] for frame in sweep.frames.values()] == [1549, 1558]


@pytest.mark.parametrize("labels", ["nm,0 s,0.5 s", "nm,13/04/2024 10:00,13/04/2024 10:01"])
def test_columns_headed_by_times_are_frames(save, labels):
    _, second = read_frames(save(columns(GRID, DB, DB - 1, labels=labels)))
    assert_sample(second, -1)


@pytest.mark.parametrize("corner", ["0", "", "Wavelength"])
@pytest.mark.parametrize("loads", [[0, 0.5, 2], range(100, 150)], ids=["times", "as THz"])
def test_a_matrix_may_head_its_columns_with_numbers(save, corner, loads):
    levels = [DB - number / 8 for number in range(len(loads))]
    content = columns(GRID, *levels, labels=f"{corner},{row(loads, ',')}")
    frames = list(read_frames(save(content), columns="frames"))
    assert len(frames) == len(loads)
    assert_sample(frames[2], -0.25)


@pytest.mark.parametrize("content", [CLEAN + '"MEASWL",0\n', text(["Wavelength in: Air"]) + CLEAN])
def test_air_may_be_stated_above_or_below(save, content):
    with pytest.warns(InputWarning, match="in air"):
        assert read_spectrum(save(content)).wavelength_nm[0] == pytest.approx(1549.423, abs=1e-3)


@pytest.mark.parametrize("count", [3, len(GRID), 3 * len(GRID)])
@pytest.mark.parametrize("turn", [np.asarray, np.transpose])
def test_an_array_of_frames_may_lie_either_way(save, count, turn):
    power = turn([DB - number / 1000 for number in range(count)])
    for content in (npy(power), npz(wavelength_nm=GRID, power=power)):
        frames = list(read_frames(save(content), start_nm=1549, step_nm=0.02))
        assert len(frames) == count
        assert_sample(frames[2], -0.002)


def test_an_array_named_t_may_be_transmission(save):
    assert_sample(read_spectrum(save(npz(wl=GRID, T=DB))))
