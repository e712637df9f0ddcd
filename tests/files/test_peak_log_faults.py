"""Simulated logs in which peaks are lost and false ones appear, in the styles of real programs."""

from datetime import datetime

import numpy as np
import pytest

import fbgstrain as fs
from fbgstrain.files import read_sweeps
from tests.cases.file_samples import text

CATMAN = (
    "HBM_CATMAN_DATAFILE_40\n\n24.12.2026\n10:00\nCHANNELS: 5\n\nTime  1|A|B|C|D\ns|nm|nm|nm|nm\n"
    + "|".join(["T0 =24.12.2026 10:00:00"] * 5)
    + "\n"
    + "|".join(["dt =100 ms"] * 5)
)
# The heading and the row. `slots` has four cells, whereas `nm` and `powers` have `count` cells.
STYLES = {
    "bare": ("", "{slots}"),
    "ragged": ("", "{s}|{nm}"),
    "letters": ("Time|A|B|C|D", "{s}|{slots}"),
    "labels": ("Time (s)|FBG1|FBG2|FBG3|FBG4", "{s}|{slots}"),
    "SmartSoft": ("Rate (Hz): 10\nTime (s)|Ch01G01|Ch01G02|Ch01G03|Ch01G04", "{s}|{slots}"),
    "catman": (CATMAN, "{s}|{slots}"),
    "catman with notes": (CATMAN + "\nClock|FS22|FS22|FS22|FS22", "{s}|{slots}"),
    "I-MON": ("Date|Time|Sample|A [nm]|B [nm]|C [nm]|D [nm]", "24-12-2026|{clock}|{n}|{slots}"),
    "ILLumiSense": (
        "Date|Time|LineNumber|System status|Channel|Number of sensors|Wavelengths|Powers",
        "24/12/2026|{clock}|{n}|0|1|{count}|{nm}|{powers}",
    ),
    "FBGS": ("", "24/12/2026|{clock}|{n}|1|1|{count}|0|0|0|0|{nm}|{powers}"),
    "LabVIEW": (
        "***End_of_Header***\nX_Value|Untitled|Untitled 1|Untitled 2|Untitled 3",
        "{s}|{slots}",
    ),
    "status": ("Time|Status|Peaks|Wavelengths", "{s}|0|{count}|{nm}"),
    "ENLIGHT": ("Timestamp|# CH 1", "12/24/2026 {clock}|{count}|{nm}"),
    "pairs": ("", "{s}|{pairs}"),
    "oven": ("Time|Temperature (C)|W1|W2|W3|W4", "{s}|2{n}.5|{slots}"),
    "pandas": ("|timestamp|wl_0|wl_1|wl_2|wl_3", "{n}|2026-12-24 {clock}|{slots}"),
}


def write(style, rows, filler="0.0000", delimiter="\t", decimal="."):
    heading, form = STYLES[style]
    lines = []
    for n, row in enumerate(rows):
        nm = [f"{value:.4f}" for value in row]
        slots = [*nm, *[filler] * 4][:4]
        line = form.format(
            n=n,
            s=f"{n / 10:.4f}",
            clock=f"10:00:{n / 10:06.3f}",
            count=len(nm),
            nm="|".join(nm),
            slots="|".join(slots),
            powers="|".join(str(31000 + 7 * n + i) for i in range(len(nm))),
            pairs="|".join(f"{each}|-9.{n % 7}" for each in slots),
        )
        lines.append(line.replace(".", decimal))
    return text([*filter(None, [heading]), *lines]).replace("|", delimiter)


def found(path):
    sweeps = read_sweeps(path)
    return [[f.wavelength_nm.tolist() for f in sweep.frames.values()] for sweep in sweeps]


def ramp():
    rows = [[round(1530 + 0.1193 * n, 4), 1541.0, round(1552 - 0.0605 * n, 4)] for n in range(8)]
    del rows[3][1]
    rows[5].insert(1, 1535.5)
    return rows


@pytest.mark.parametrize("style", STYLES)
def test_a_ramp_with_a_lost_and_a_false_peak(save, style):
    assert found(save(write(style, ramp()))) == [[row] for row in ramp()]


@pytest.mark.parametrize("style", STYLES)
def test_peaks_come_and_go_at_random(save, style):
    for seed in range(20):
        rng = np.random.default_rng(seed)
        drift, rate = rng.choice([0, 0.02, 0.1]) * np.array([1, 0, -0.5]), rng.choice([0.05, 0.2])
        rows = []
        for n in range(rng.choice([8, 20, 60])):
            nm = rng.normal([1530, 1541, 1552] + n * drift, 0.002)[rng.random(3) > [rate, rate, 0]]
            false = rng.uniform(1515, 1585, int(rng.random() < rate))
            rows.append(np.sort([*nm, *false]).round(4).tolist())
        filler = rng.choice(["0.0000", "NaN", "-1000000", "", "0"])
        content = write(style, rows, filler, *[("\t", "."), (";", ","), (",", ".")][seed % 3])
        assert found(save(content)) == [[row] for row in rows], seed


def test_a_time_of_day_may_have_a_decimal_comma(save):
    sweeps = read_sweeps(save(write("I-MON", ramp(), decimal=",")))
    assert [s.time for s in sweeps] == [
        datetime(2026, 12, 24, 10, 0, 0, n * 100_000) for n in range(8)
    ]


def test_a_column_that_is_left_out_is_named(save):
    rows = (f"{n},1530.20{n % 2},1541.70{n % 3}" for n in range(9))
    with pytest.warns(fs.InputWarning, match="column 'Level 2' was left out"):
        assert len(found(save(text(["Time,Roof,Level 2", *rows])))) == 9


def test_a_grating_in_an_oven_may_only_rise(save):
    nm = [round(1550 + n / 100, 3) for n in range(30)]
    rows = (f"{n},{20 + n},{each:.3f}" for n, each in enumerate(nm))
    path = save(text(["Time (s),Temperature (C),Wavelength (nm)", *rows]))
    assert found(path) == [[[each]] for each in nm]


def test_a_profile_along_the_fibre_is_refused(save):
    rows = (f"{n / 14:.3f},{n % 5}.5,1552.0{n * 7 % 10}" for n in range(30))
    with pytest.raises(fs.FileError, match="against position"):
        found(save(text(["position_mm,kappa_per_m,bragg_nm", *rows])))


def test_each_block_of_a_row_is_a_channel(save):
    rows = [line.split("\t") for line in write("FBGS", ramp()).splitlines()]
    lines = ["\t".join([*cells[:3], "2", *cells[4:]]) for cells in rows]
    path = save(text(line + "\t4\t1\t0\t0\t0\t0\t1560.1234\t30000" for line in lines))
    assert found(path) == [[row, [1560.1234]] for row in ramp()]
    assert list(next(iter(read_sweeps(path))).frames) == ["CH 1", "CH 4"]


@pytest.mark.parametrize(("form", "between"), [('{}.5,"[{}]"', ", "), ("{}.5,[{}]", " ")])
def test_a_cell_may_hold_a_list_of_peaks(save, form, between):
    rows = (form.format(n, between.join(f"{x:.4f}" for x in r)) for n, r in enumerate(ramp()))
    assert found(save(text(["time,peaks", *rows]))) == [[row] for row in ramp()]


@pytest.mark.parametrize(("form", "between"), [('{{"t": {}, "nm": [{}]}}', ", "), ("{}.5,{}", ";")])
def test_rows_that_cannot_be_split_are_refused(save, form, between):
    rows = (form.format(n, between.join(f"{x:.4f}" for x in r)) for n, r in enumerate(ramp()))
    with pytest.raises(fs.FileError):
        found(save(text(rows)))
