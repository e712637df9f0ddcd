"""Lists the spectrum files in a folder in natural order, with "scan2" before "scan10"."""

import os
import pathlib
import re
import sys
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress

from ..._util.paths import Path, path_name, reason
from ...errors import FileError
from .. import patterns

# Endings of files that are certainly not spectra. Instruments use too many endings to list theirs.
_OTHER_ENDINGS = re.compile(
    r"\.(png|jpe?g|gif|bmp|tiff?|svg|webp|eps|ico|mp4|avi|mov"
    r"|pdf|docx?|pptx?|od[tsp]|md|rst|html?|zip|bz2|xz|7z|rar|tar|tar\.gz|tgz|tdms_index"
    r"|py|pyc|ipynb|m|sh|bat|exe|dll|lnk|jsonl?|toml|ya?ml|ini|db|sqlite(-\w+)?)$"
)
_TEMPORARY = re.compile(r"^[.~]|[~#]$|\.(tmp|temp|part|partial|crdownload|swp|bak|lock)$")
# A number in a file name. It may have one decimal mark; with more, it is a date or a version.
_NUMBER = re.compile(r"((?<![0-9][.,])(?<![0-9])[0-9]+[.,][0-9]+(?![.,]?[0-9])|[0-9]+)")


def natural_order(path: Path) -> tuple[list[str | tuple[int, str, str]], str]:
    """Return a sort key that puts "scan2" before "scan10", and "2.15" before "2.5"."""
    name = path_name(path)
    stem, ending = os.path.splitext(name.casefold().removesuffix(".gz"))
    parts = _NUMBER.split(stem)
    if ending[1:].isdigit():
        parts[-1:] = [parts[-1] + ".", ending[1:], ""]
    return [_value(part) if index % 2 else part for index, part in enumerate(parts)], name


def _value(number: str) -> tuple[int, str, str]:
    """Return a key that sorts numbers of any length by their value."""
    whole, _, fraction = number.replace(",", ".").partition(".")
    return len(whole.lstrip("0")), whole.lstrip("0"), fraction.rstrip("0")


def survey(folder: Path) -> tuple[list[str], dict[str, str]]:
    """Return the files to read in a folder or pattern, and a message for each skipped file."""
    name, own = path_name(folder), _own_output()
    try:
        causes = {str(pathlib.Path(entry)): _why_skipped(entry, own) for entry in _entries(name)}
    except (OSError, ValueError) as error:
        name = patterns.fixed_folder(name) if patterns.is_pattern(name) else name
        problem = f"cannot be listed ({reason(error)})"
        raise FileError(f"{name}: {problem}; name a readable folder") from None
    paths = sorted(causes, key=natural_order)
    skipped = {path: f"{path}: skipped, as {causes[path]}" for path in paths if causes[path]}
    return [path for path in paths if not causes[path]], skipped


def _entries(name: str) -> Sequence[os.DirEntry[str] | pathlib.Path]:
    if patterns.is_pattern(name):
        os.scandir(patterns.fixed_folder(name)).close()  # Fail now if the folder is missing.
        return list(map(pathlib.Path, patterns.matches(name)))
    with os.scandir(name) as entries:
        return list(entries)


def list_spectra(folder: Path) -> list[pathlib.Path]:
    """Return the files to read in a folder, in natural order."""
    return list(map(pathlib.Path, survey(folder)[0]))


def _why_skipped(entry: os.DirEntry[str] | pathlib.Path, own: set[tuple[int, int]]) -> str | None:
    """Return the reason to skip a file, or None to read it. `own` is from `_own_output`."""
    name = entry.name.casefold()
    if _TEMPORARY.search(name):
        return "it is hidden or temporary"
    if _OTHER_ENDINGS.search(name) or os.path.splitext(name)[0] in ("readme", "license", "licence"):
        return "its name does not suggest a spectrum; give it by name if it is one"
    try:
        if not entry.is_file():
            return "it is a folder" if entry.is_dir() else "it is not a regular file"
        status = os.stat(entry) if own else None
    except OSError as error:  # The links form a loop, or the file has just been removed.
        return f"it cannot be opened ({reason(error)})"
    return "this run writes it" if status and (status.st_dev, status.st_ino) in own else None


def _own_output() -> set[tuple[int, int]]:
    """Return the device and inode of each file that this process's output is redirected to.

    Some file systems give every file the inode 0. Such files are left out.
    """
    own = set()
    for stream in filter(None, (sys.stdout, sys.stderr)):
        with suppress(OSError, ValueError):
            status = os.fstat(stream.fileno())
            own |= {(status.st_dev, status.st_ino)} if status.st_ino else set()
    return own


def expand(names: Sequence[str], tell: Callable[[str], object]) -> list[str]:
    """Return the files that a list of names, patterns and folders stands for.

    `tell` receives a message for each skipped file. If the list is in alphabetical order, as a
    shell makes it from `scan*.csv`, it is sorted into natural order.
    """
    if list(names) in (sorted(names), sorted(names, key=_collated)):
        names = sorted(names, key=natural_order)
    files = []
    for name in (match for pattern in names for match in _matches(pattern)):
        found, skipped = survey(name) if os.path.isdir(name) else ([name], {})
        for message in skipped.values():
            tell(message)
        if not found:
            raise FileError(f"{name}: the folder has no files to read; check the path")
        files += found
    return files


def _matches(name: str) -> Iterable[str]:
    """Expand a pattern, because the shells of Windows leave that to the program."""
    if not patterns.is_pattern(name):
        return [name]
    return sorted(patterns.matches(name), key=natural_order) or [name]


def _collated(name: str) -> str:
    """Return a key that ignores case and punctuation, as the sorting of most locales does."""
    return "".join(filter(str.isalnum, name.casefold()))
