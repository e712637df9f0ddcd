"""Path exports in each layout and unit give the loads that were written."""

import numpy as np
import pytest

import fbgstrain as fs
from fbgstrain.fem import read_path

pytestmark = pytest.mark.filterwarnings("error", "ignore:.*units are missing")

X = np.array([0, 1, 2.5, 6, 11, 20.0])
E, SY, SZ, T = 1e-3 + 2e-5 * X, -10 - X, 0.5 * X, 300 + X
IN_MM = [X, E, -0.2 * E, -0.2 * E, 7e4 * E, SY, SZ]
IN_M = [X / 1e3, *IN_MM[1:4], *(1e6 * column for column in IN_MM[4:])]
COMSOL = "solid.elogxx (1)  solid.elogyy (1)  solid.elogzz (1)  solid.sx ({0})  solid.sy ({0})  "
COMSOL += "solid.sz ({0})"
ABAQUS = "X LE11 LE22 LE33 S11 S22 S33"


@pytest.fixture
def write(tmp_path):
    def build(header, columns, delimiter="  ", decimal=".", encoding="utf-8"):
        rows = (delimiter.join(f"{value:.12e}" for value in row) for row in np.transpose(columns))
        file = tmp_path / "export.txt"
        file.write_text(f"{header}\n" + "\n".join(rows).replace(".", decimal) + "\n", encoding)
        return file

    return build


def check(path, temperature=None):
    found = [path.position_mm, path.microstrain, path.stress_y_mpa, path.stress_z_mpa]
    np.testing.assert_allclose(found, [X, 1e6 * E, SY, SZ], rtol=1e-9)
    assert path.temperature_k == (None if temperature is None else pytest.approx(temperature))


@pytest.mark.parametrize(
    ("header", "columns", "temperature"),
    [
        ("", IN_M, None),
        ("", [*IN_M, T], T),
        ("", np.array(IN_M)[:, ::-1], None),
        (f"% Nodes: 6\n% cln1x  {COMSOL.format('N/m^2')}  T (K)", [*IN_M, T], T),
        (f"% Length unit: mm\n% x  {COMSOL.format('Pa')}", [X, *IN_M[1:]], None),
        (f"% x  {COMSOL.format('N/mm²')}  T (°C)", [X / 1e3, *IN_MM[1:], T - 273.15], T),
        (f"% x  y  z  {COMSOL.format('Pa')}", [X / 1e3, 0 * X, 0 * X + 1, *IN_M[1:]], None),
        ("X (mm) LE11 LE22 LE33 NT11 S11 S22 S33", [*IN_MM[:4], T, *IN_MM[4:]], T),
        ("X (mm) LE11 LE22 LE33 S11 S22 S33 S12", [*IN_MM, X], None),
        ("# beam 4: x[mm] LE11 LE22 LE33 S11 S22 S33[MPa] T[K]", [*IN_MM, T], T),
        ("S33_kPa strain (µε) position_cm S22_MPa", [1e3 * SZ, 1e6 * E, X / 10, SY], None),
        ("X  LE:LE11 (Avg: 75%)  S:S22 (Avg: 75%)  S:S33 (Avg: 75%)", [X / 1e3, E, SY, SZ], None),
        ("x LE11 S22 S33 T\ncm - kPa MPa °C", [X / 10, E, 1e3 * SY, SZ, T - 273.15], T),
        ("X XYData-1 XYData-2 XYData-3 XYData-4 XYData-5 XYData-6", IN_M, None),
    ],
)
def test_layouts_and_units(write, header, columns, temperature):
    check(read_path(write(header, columns)), temperature)


@pytest.mark.parametrize(
    ("delimiter", "decimal", "encoding"),
    [(",", ".", "utf-8-sig"), (";", ",", "cp1252"), ("\t", ".", "utf-16")],
)
def test_spreadsheet_forms(write, delimiter, decimal, encoding):
    header = delimiter.join(["x (mm)", *ABAQUS.split()[1:], "T (°C)"])
    check(read_path(write(header, [*IN_MM, T - 273.15], delimiter, decimal, encoding)), T)


def test_two_columns_are_position_and_strain(write):
    path = read_path(write("", [100 * X, E]))
    np.testing.assert_allclose([path.position_mm, path.microstrain], [100 * X, 1e6 * E])
    assert not path.stress_y_mpa.any()


def test_an_ambiguous_unit_is_an_error_until_its_option_is_given(write):
    file = write(ABAQUS + " T", [X, *[0 * X] * 4, SY, SZ, T - 273.15])
    options = {}
    for option, unit in (("length_unit", "mm"), ("stress_unit", "MPa"), ("temperature_unit", "C")):
        with pytest.raises(fs.FileError, match=f"export.txt.*give {option}"):
            read_path(file, **options)
        with pytest.raises(fs.InputError, match=f"{option} must be one of"):
            read_path(file, **options, **{option: "other"})
        options[option] = unit
    path = read_path(file, **options)
    np.testing.assert_allclose(
        [path.position_mm, path.stress_y_mpa, path.temperature_k], [X, SY, T]
    )


def test_an_option_overrules_the_header_with_a_warning(write):
    with pytest.warns(fs.InputWarning, match="states 'm'"):
        check(read_path(write("x (m) LE11 S22 S33", [X, E, SY, SZ]), length_unit="mm"))


@pytest.mark.parametrize(
    ("header", "columns", "cause"),
    [
        ("", np.array(IN_M)[:, [2, 0, 5, 1, 2, 4, 3]], "out of order"),
        ("x LE11 S22 S33 damage", [X / 1e3, E, SY, SZ, X], "damage"),
        ("x LE22 LE11 S22 S33", [X / 1e3, -E, E, SY, SZ], "another strain comes first"),
    ],
)
def test_doubtful_files_are_read_with_a_warning(write, header, columns, cause):
    with pytest.warns(fs.InputWarning, match=cause):
        check(read_path(write(header, columns)))


@pytest.mark.parametrize(
    ("header", "columns", "cause"),
    [
        ("", IN_M[:5], "among 5 columns"),
        ("", np.tile(IN_M, 2), "one load step"),
        ("x  solid.eXX (1) @ t=0  solid.eXX (1) @ t=1", [X / 1e3, E, E], "one load step"),
        ("x y LE11", [X / 1e3, X / 1e3, E], "does not run along x"),
        ("", [X / 1e3, 1e6 * E], "would break"),
        ("x LE11 S22\nn/a 0.001 5", [X / 1e3, E, SY], "line 2"),
        ("x (ft) LE11", [X, E], "'ft'"),
        ("x (mm) LE11 (V)", [X, E], "'V'"),
        ("x (mm) LE11 T (degF)", [X, E, T], "'degF'"),
        ("x LE11", [X / 1e3, np.where(X == 6, np.nan, E)], "line 5"),
    ],
)
def test_unusable_files_name_the_cause(write, header, columns, cause):
    with pytest.raises(fs.FileError, match=f"export.txt.*{cause}"):
        read_path(write(header, columns))


@pytest.mark.parametrize(
    ("name", "mm"),
    [("tut-export", 1000), ("synthetic_linear", 1), ("synthetic_transverse_thermal", 1)],
)
def test_recorded_exports(data, name, mm):
    file = data / "peers" / "simplus" / f"{name}.txt"
    path = read_path(file)
    found = [path.position_mm, path.microstrain, path.stress_y_mpa, path.stress_z_mpa]
    expected = np.loadtxt(file, comments="%")[:, [0, 1, 5, 6, 7]] * [mm, 1e6, 1e-6, 1e-6, 1]
    np.testing.assert_allclose([*found, path.temperature_k], expected.T, rtol=1e-12)


@pytest.mark.parametrize(("header", "name"), [("X U1", "U1"), ("Time LE11", "Time")])
def test_an_unknown_name_is_not_taken_for_position_or_strain(write, header, name):
    with pytest.raises(fs.FileError, match=f"cannot tell position and axial strain.*'{name}'"):
        read_path(write(header, [X, E]), length_unit="mm")


@pytest.mark.parametrize("others", ["Tresca MaxPrincipal", "S22 S33 Tresca"])
def test_an_unknown_name_is_not_taken_for_a_load(write, others):
    loads = [400 + X if name[0] != "S" else 0 * X for name in others.split()]
    with pytest.warns(fs.InputWarning, match="left out the columns.*Tresca"):
        path = read_path(write(f"x(mm) LE11 LE22 LE33 S11 {others}", [*IN_MM[:5], *loads]))
    assert path.temperature_k is None
    assert not np.any([path.stress_y_mpa, path.stress_z_mpa])


@pytest.mark.parametrize("suffix", ["_Path1", "-1", "_step_2"])
def test_suffixed_names_are_matched_in_any_order(write, suffix):
    header = " ".join(name + suffix for name in ("LE11", "LE22", "LE33", "S22", "S33", "S11"))
    check(read_path(write(f"X(mm) {header}", [*IN_MM[:4], SY, SZ, IN_MM[4]])))


@pytest.mark.parametrize("name", ["EE11", "solid.eel11 (1)"])
def test_elastic_strain_is_read_with_what_it_leaves_out(write, name):
    with pytest.warns(fs.InputWarning, match="leaves out thermal and plastic"):
        check(read_path(write(f"x (mm)  {name}  S22 (MPa)  S33 (MPa)", [X, E, SY, SZ])))


@pytest.mark.parametrize("unit", ["\xb5m", "\u03bcm", "microns"])
def test_micrometres_in_any_spelling(write, unit):
    path = read_path(write(f"% Length unit: {unit}\n% x  solid.eXX (1)", [1e3 * X, E]))
    np.testing.assert_allclose(path.position_mm, X)


def test_guessed_units_are_said(write):
    said = "length in mm, stress in MPa, temperature in K.*length_unit, stress_unit"
    with pytest.warns(fs.InputWarning, match=said):
        read_path(write("x LE11 S22 T", [1e3 * X, E, SY, T]))


@pytest.mark.parametrize(
    ("loads", "remedy"),
    [
        ({"temperature_k": 25}, "273.15"),
        ({"stress_y_mpa": 1e7}, "divide Pa"),
        ({"microstrain": 1e-3}, "multiply a ratio"),
    ],
)
def test_loads_in_other_units_are_warned_of(loads, remedy):
    with pytest.warns(fs.InputWarning, match=remedy):
        fs.fem.LoadPath([0, 10], **loads)


def test_a_load_written_as_text_is_not_dropped(tmp_path):
    file = tmp_path / "export.csv"
    file.write_text("x (mm),LE11,S22 (MPa),S33 (MPa)\n" + "".join(f"{x},0.001,(5),2\n" for x in X))
    with pytest.raises(fs.FileError, match="names 4 columns but only 3"):
        read_path(file)


@pytest.mark.parametrize(
    ("header", "columns"),
    [
        ("x (mm);Strain %", [X, 100 * E]),
        ("x/mm;LE11/%", [X, 100 * E]),
        ("x in mm;strain_percent", [X, 100 * E]),
        ("x_mm;strain_ue", [X, 1e6 * E]),
        ("x (in);EPTOX (in/in)", [X / 25.4, E]),
        ("x (mm);t (s);LE11", [X, T, E]),
        ("x;Distance (mm);LE11", [X + 5, X, E]),
        (";Length [mm];Normal Total Strain [mm/mm]", [range(6), X, E]),
    ],
)
def test_names_and_units_as_people_and_ansys_write_them(write, header, columns):
    path = read_path(write(header, columns, ";"))
    np.testing.assert_allclose([path.position_mm, path.microstrain], [X, 1e6 * E])
    assert path.temperature_k is None


def test_row_numbers_are_no_position(write):
    with pytest.raises(fs.FileError, match="cannot tell position"):
        read_path(write(",s,LE11", [range(6), X, E], ","), length_unit="mm")


def test_names_count_above_a_title_too(write):
    columns = [*IN_MM[:4], SY, SZ, IN_MM[4]]
    check(read_path(write("X (mm) LE11 LE22 LE33 S22 S33 S11\nStep 1", columns)))


def test_names_that_cannot_be_matched_are_not_passed_over_in_silence(write):
    with pytest.warns(fs.InputWarning, match="by their places.*'Distance Max Principal'"):
        read_path(write("Distance Max Principal", [X, E]), length_unit="mm")
