"""Safe output, and listing a folder."""

import os

import pytest

from fbgstrain import FileError
from fbgstrain._util.storing import write_atomically
from fbgstrain.files.folders.listing import list_spectra, natural_order, survey
from fbgstrain.files.writing import csv_text, refuse_overwrite


def test_new_file_has_ordinary_permissions(save, tmp_path):
    write_atomically(tmp_path / "new", b"data")
    assert (tmp_path / "new").read_bytes() == b"data"
    assert (tmp_path / "new").stat().st_mode == save("").stat().st_mode


def test_replacing_keeps_permissions_and_links(save, tmp_path):
    path = save("old")
    path.chmod(0o640)
    (tmp_path / "link").symlink_to(path)
    write_atomically(tmp_path / "link", b"new")
    assert (path.read_bytes(), path.stat().st_mode & 0o777) == (b"new", 0o640)


def test_failed_write_leaves_only_the_old_file(save, tmp_path, monkeypatch):
    def full(descriptor):
        raise OSError(28, "No space left on device")

    path = save("old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(FileError, match=r"scan\.csv: cannot be written \(No space"):
        write_atomically(path, b"new")
    assert [file.read_bytes() for file in tmp_path.iterdir()] == [b"old"]


@pytest.mark.parametrize("name", ["absent/out.csv", ".", "absent/"])
def test_unwritable_place(tmp_path, name):
    with pytest.raises(FileError, match="cannot be written"):
        write_atomically(f"{tmp_path}/{name}", b"")


@pytest.mark.parametrize(
    ("name", "cell"),
    [
        ("beam-1 (a+b).csv", "beam-1 (a+b).csv"),
        ("", ""),
        *((f"{sign}A1", f"'{sign}A1") for sign in "=+-@"),
        (" =A1", "' =A1"),
        ("\t=A1", "'\t'=A1"),
        ("a;=A1", "a;'=A1"),
        ('a\n"=A1', "a\n'\"=A1"),
    ],
)
def test_names_cannot_become_formulas(name, cell):
    assert csv_text(name) == cell


def test_output_may_not_be_an_input_under_any_name(save, tmp_path):
    path = save("data")
    (tmp_path / "soft").symlink_to(path)
    os.link(path, tmp_path / "hard")
    for alias in (path, tmp_path / "soft", tmp_path / "hard", f"{tmp_path}/./scan.csv"):
        with pytest.raises(FileError, match="would overwrite the input"):
            refuse_overwrite([None, alias], [tmp_path / "other", path])
    refuse_overwrite([tmp_path / "out", save("data", "copy")], [path])
    with pytest.raises(FileError, match="two outputs"):
        refuse_overwrite([tmp_path / "out", f"{tmp_path}/./out"], [path])


def test_natural_order():
    names = ["1.csv", "scan.csv", "Scan2.csv", "scan2b.csv", "scan010.csv", "t.9", "t.10"]
    assert sorted(names[3:] + names[2::-1], key=natural_order) == names
    for names in (["2kg", "2.15kg", "2,3kg", "2.5kg", "10.1kg"], ["2025.4.9", "2025.4.10"]):
        files = [f"{name}.csv" for name in names]
        assert sorted(files[1:] + files[:1], key=natural_order) == files


def test_files_without_numbers_are_told_apart_by_name(save, monkeypatch):
    """As on some of Windows's file systems."""
    first, second, real = save("", "a"), save("", "b"), os.stat

    def unnumbered(*arguments, **options):
        mode, _, *rest = real(*arguments, **options)
        return os.stat_result((mode, 0, *rest))

    monkeypatch.setattr(os, "stat", unnumbered)
    refuse_overwrite([first], [second])
    with pytest.raises(FileError, match="would overwrite"):
        refuse_overwrite([first], [first])


def test_folder_lists_only_spectra(save, tmp_path):
    others = [".hidden.csv", "~$lock.csv", "a.csv~", "a.csv.part", "plot.PNG", "README.txt"]
    for name in ["s10.txt", "s9.npz", "W0001", *others]:
        save("", name)
    (tmp_path / "folder.csv").mkdir()
    assert [path.name for path in list_spectra(tmp_path)] == ["s9.npz", "s10.txt", "W0001"]
    assert len(survey(tmp_path)[1]) == len(others) + 1
    with pytest.raises(FileError, match="cannot be listed"):
        list_spectra(tmp_path / "absent")
