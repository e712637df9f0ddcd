"""Delimited text as people and programs save it."""

import numpy as np
import pytest

from fbgstrain import FileError, InputError, InputWarning
from fbgstrain.files import describe, read_spectrum
from fbgstrain.files.tables.table import read_table
from tests.cases.file_samples import (
    CLEAN,
    DB,
    GRID,
    LINEAR,
    ROWS,
    assert_sample,
    columns,
    row,
    text,
)

EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")


def quoted(content, delimiter):
    return text('"' + line.replace(delimiter, '","') + '"' for line in content.splitlines())


SAVED = {
    "clean": CLEAN,
    "no labels": text(ROWS),
    "mark before a number": text(ROWS).encode("utf-8-sig"),
    **{name: CLEAN.encode(name) for name in ("utf-16", "utf-16-le", "utf-16-be", "utf-32")},
    **{name: ("Réseau à 20 °C\n" + CLEAN).encode(name) for name in ("cp1252", "cp850")},
    "shift-jis": ("波長,強度\n" + text(ROWS)).encode("shift-jis"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "cr crlf": CLEAN.replace("\n", "\r\r\n"),
    "no last line end": CLEAN.rstrip(),
    "dos end mark": CLEAN + "\x1a",
    "semicolons": EUROPEAN,
    "tabs and decimal commas": EUROPEAN.replace(";", "\t"),
    "spaces and decimal commas": EUROPEAN.replace(";", "  "),
    "spaces and tabs mixed": CLEAN.replace(",", "\t").replace("\t", " ", 5),
    "thousands": EUROPEAN.replace("\n1", "\n1."),
    "thousands with spaces": EUROPEAN.replace("\n1", "\n1\xa0"),
    "a decimal mark for each column": text(
        f"1.{line[1:4]},{line[5:8]};{power:.15e}" for line, power in zip(ROWS, LINEAR, strict=True)
    ),
    "quotes": quoted(CLEAN, ","),
    "quoted decimal commas": quoted(EUROPEAN, ";"),
    "whole lines quoted": quoted(CLEAN, "|"),
    "typeset minus": CLEAN.replace("-", "\u2212"),
    "trailing delimiters": CLEAN.replace("\n", ",,\n"),
    "empty first column": text("," + line for line in CLEAN.splitlines()),
    "titles": "sep=,\nBeam 7, load step 2\n2024-03-17,11:41:38\n2024\n\n" + CLEAN,
    "blank rows": CLEAN.replace("\n", "\n\n , \n"),
    "comments": text(["# wavelength power_db", *ROWS[:50], "# moved the lamp", *ROWS[50:]]),
    "descending": text(ROWS[::-1]),
    "row of units": text(["Wavelength,Power", "nm,dBm", *ROWS]),
    "labels on each page": text(["nm,dB", *ROWS[:50], "nm,dB", *ROWS[50:]]),
    "row numbers": text([",x,y", *(f"{index},{line}" for index, line in enumerate(ROWS))]),
    "numbered columns": text(["0,1", *ROWS]),
    "numbered rows and columns": text([",0,1", *(f"{i},{line}" for i, line in enumerate(ROWS))]),
    "column of text": text(f"12:00:01,{line},ok" for line in ROWS),
    "power first": columns(DB, GRID),
    "in rows": text([row(GRID), row(DB)]),
    "unknown instrument": text(
        [
            *("ACME 3000", "Range,1549,1551", "3,12", "Points,100", "[data]"),
            *ROWS,
            *("[markers]", "1550.000,-10.000", "Checksum,77", "END"),
        ]
    ),
    "linear": columns(GRID, LINEAR, labels="wavelength_nm,power"),
    "um": columns(GRID / 1e3, DB),
    "labelled um": columns(GRID / 1e3, DB, labels="\u03bb (\xb5m),P"),
    "lost micro sign": columns(GRID / 1e3, DB, labels="Wavelength (?m),P"),
    "m": columns(GRID / 1e9, DB),
    "THz": columns(299_792.458 / GRID, DB),
    "GHz": columns(299_792_458 / GRID, DB),
    "Hz": columns(299_792_458e9 / GRID, DB),
    "1/cm": columns(1e7 / GRID, DB),
    **{name: columns(1e7 / GRID, DB, labels=f"{name},P") for name in ("k (cm^-1)", "Wavenumber")},
    "frequency beside wavelength": columns(GRID, 299_792.458 / GRID, DB),
}


@pytest.mark.parametrize("form", SAVED)
def test_saved_form_gives_the_clean_result(save, form):
    assert_sample(read_spectrum(save(SAVED[form])))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace(".", ","), "both delimiter and decimal mark"),
        (columns(GRID - 1100, DB), "unit is ambiguous.*set unit"),
        (columns(GRID, DB + 65), "scale is ambiguous.*set scale"),
        (columns(GRID / 1e3, DB, labels="nm,dB"), "in nm is not an optical range"),
        (columns(GRID, DB, labels="nm,mW"), "line 2: linear power cannot be.*set scale"),
        (columns(GRID, LINEAR * 1e6, labels="nm,dB"), "not a possible power"),
        (columns(np.arange(100), DB), "no wavelength axis"),
        (text(map(str, DB)), "no wavelength axis"),
        (text(ROWS + ROWS[20:70]), "line 101: .*must run one way"),
        (text([*ROWS, "Second sweep", *ROWS[20:70]]), "line 101: .*one table per file"),
        (text([*ROWS[:60], "\0" * 400, *ROWS[95:]]), "line 61: expected a row"),
        (CLEAN + "\0" * 400, "line 102: .*truncated"),
        (text(f"1.{line[1:4]},{line[5:8]};{line[9:]}" for line in ROWS), "decimal marks"),
        (text(ROWS[:1]), "fewer than two points"),
        ("Wavelength,Power\n", "no table of numbers"),
        ("", "is empty"),
        ("\ufeff \r\n", "is empty"),
        (bytes(range(256)) * 8, "binary"),
        (bytes(4096), "binary"),
        (b"\x1f\x8b\x08\x00rest", "gzip"),
    ],
    ids=lambda value: ascii(value[:24]) if isinstance(value, str) else "bytes",
)
def test_refusal_names_the_file_and_cause(save, content, message):
    with pytest.raises(FileError, match=rf"scan\.csv.*{message}"):
        read_spectrum(save(content))


def test_missing_file_and_folder(tmp_path):
    with pytest.raises(FileError, match="no such file"):
        read_spectrum(tmp_path / "absent.csv")
    with pytest.raises(FileError, match="is a folder"):
        read_spectrum(tmp_path)
    with pytest.raises(InputError, match="path must be a file name"):
        read_spectrum(0)


def test_options_settle_ambiguity(save):
    assert_sample(read_spectrum(save(columns(GRID, DB + 65)), scale="dB"), 65)
    assert_sample(read_spectrum(save(columns(GRID / 1e3, DB, labels="nm,dB")), unit="UM"))


@pytest.mark.parametrize(
    "options", [{"unit": "ft"}, {"scale": 3}, {"channel": 0}, {"channel": "0"}, {"channel": 1.5}]
)
def test_bad_option_is_named(save, options):
    with pytest.raises(InputError, match=f"{next(iter(options))} must be"):
        read_spectrum(save(CLEAN), **options)


@pytest.mark.parametrize(
    ("power", "scale"),
    [
        (DB + 15, "db"),
        (10 * np.log10(1 - 9 * LINEAR) + 0.2, "db"),
        (LINEAR + np.random.default_rng(1).normal(0, 0.01, 100), "linear"),
        (LINEAR * 4e4 + 900, "linear"),
    ],
    ids=["peak above 0 dBm", "dip", "noise below zero", "counts"],
)
def test_scale_is_told_from_values(save, power, scale):
    assert describe(save(columns(GRID, power))).scale == scale


@pytest.mark.parametrize("index", [0, 1, 50, 98, 99])
@pytest.mark.parametrize(
    "damage",
    ["{nm},-4x.1", "{nm}", "{nm},", "{nm},nan", "{nm},-40.1,7", "#REF!,{db}", "x{nm},{db}"],
)
def test_damaged_row_is_an_error_at_its_line(save, index, damage):
    rows = list(ROWS)
    rows[index] = damage.format(nm=f"{GRID[index]:.3f}", db=DB[index])
    with pytest.raises(FileError, match=rf"scan\.csv, line {index + 2}:"):
        read_spectrum(save(text(["nm,dB", *rows])))


@pytest.mark.parametrize("style", ["{:.3f},{:.3f}", "{:.6e}\t{:.4E}", '"{:.3f}","{:.3f}"'])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le"])
def test_every_cut_of_a_fixed_format_line_is_refused(save, style, encoding):
    lines = [style.format(*point) for point in zip(GRID, DB, strict=True)]
    body, last = text(lines[:-1]).encode(encoding), lines[-1].encode(encoding)
    for length in range(1, len(last)):
        if last[:length].decode(encoding, "replace") != '"':
            with pytest.raises(FileError, match=r"line 100: .*truncated"):
                read_spectrum(save(body + last[:length]))


def test_doubtful_last_number_is_left_out_aloud(save):
    with pytest.warns(InputWarning, match="line 100: left out.*add a line end"):
        spectrum = read_spectrum(save(columns(GRID, LINEAR)[:-5]))
    assert_sample(spectrum, points=slice(-1))


def test_typed_file_needs_no_last_line_end(save):
    spectrum = read_spectrum(save("1549 0.1\n1549.5 1\n1550 0.2"))
    assert spectrum.power.tolist() == [0.1, 1, 0.2]


def test_stated_points_prove_truncation(save):
    with pytest.raises(FileError, match="truncated, with 60 of the 100 points"):
        read_spectrum(save(text(["Number of points: 100", *ROWS[:60]])))


def test_first_of_several_channels_comes_with_a_warning(save):
    path = save(columns(GRID, DB, DB - 3, labels="nm,Left arm (dB),Right arm (dB)"))
    with pytest.warns(InputWarning, match="other channels: 'Right arm'") as caught:
        assert_sample(read_spectrum(path))
    assert caught[0].filename == __file__
    for channel in (2, np.int64(2), " 2", "rightARM", "Right arm (dB)"):
        assert_sample(read_spectrum(path, channel=channel), -3)
    with pytest.raises(FileError, match=r"no channel 3.*'Left arm', 'Right arm'"):
        read_spectrum(path, channel=3)


def test_numbered_channels_keep_the_instruments_numbers(save):
    path = save(columns(GRID, DB, DB - 3, labels="nm,CH 2,CH 4"))
    assert_sample(read_spectrum(path, channel=2))
    assert_sample(read_spectrum(path, channel="channel 4"), -3)


def test_each_trace_has_its_own_grid_and_header(save):
    header = ["Trace,A", "Points,100", "Trace,B", "Points,60", "Value In Air/Vacuum,Air"]
    second = [f"{nm + 1:.3f},{db}" for nm, db in zip(GRID[:60], DB[:60], strict=True)] + [","] * 40
    labels = "Wavelength(A),Level(A),Wavelength(B),Level(B)"
    path = save(text([*header, labels, *map(",".join, zip(ROWS, second, strict=True))]))
    assert_sample(read_spectrum(path, channel="A"))
    with pytest.warns(InputWarning, match="in air"):
        other = read_spectrum(path, channel="B")
    np.testing.assert_allclose(other.wavelength_nm, (GRID[:60] + 1) * 1.0002733)


def test_no_light_in_db(save):
    spectrum = read_spectrum(save("1549,-210.000\n1550,-10\n1551,-inf\n"))
    assert spectrum.power.tolist() == pytest.approx([0, 0.1, 0], abs=1e-30, rel=1e-12)


def test_description(save):
    found = describe(save(columns(GRID / 1e3, DB, DB).encode("utf-16-be")), channel=2)
    assert (found.format, found.encoding, found.unit) == ("delimited text", "utf-16-be", "um")
    assert (found.channels, found.channel, found.frames) == (("1", "2"), "2", 1)


def test_table_of_two_rows(save):
    table = read_table(save("% Nodes: 2\n% x  strain (1)  T (K)\n\n0 1E-4 293\n0.5 -2E-4 294"))
    assert table.values.tolist() == [[0, 1e-4, 293], [0.5, -2e-4, 294]]
    assert table.labels == ("x", "strain (1)", "T (K)")
    assert (table.header[0], table.first_line, table.lines.tolist()) == ("% Nodes: 2", 4, [4, 5])
