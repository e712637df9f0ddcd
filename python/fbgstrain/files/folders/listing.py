"""The spectra in a folder, in the order that people number them."""

import os
import pathlib
import re
import sys
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress

from ..._util.paths import Path, path_name, reason
from ...errors import FileError
from .. import patterns

# Instruments use all sorts of endings, so the list is of what is surely something else.
_OTHER_ENDINGS = re.compile(
    r"\.(png|jpe?g|gif|bmp|tiff?|svg|webp|eps|ico|mp4|avi|mov"
    r"|pdf|docx?|pptx?|od[tsp]|md|rst|html?|zip|bz2|xz|7z|rar|tar|tar\.gz|tgz|tdms_index"
    r"|py|pyc|ipynb|m|sh|bat|exe|dll|lnk|jsonl?|toml|ya?ml|ini|db|sqlite(-\w+)?)$"
)
_TEMPORARY = re.compile(r"^[.~]|[~#]$|\.(tmp|temp|part|partial|crdownload|swp|bak|lock)$")
# A number with one decimal mark. Those with more are dates or versions.
_NUMBER = re.compile(r"((?<![0-9][.,])(?<![0-9])[0-9]+[.,][0-9]+(?![.,]?[0-9])|[0-9]+)")


def natural_order(path: Path) -> tuple[list[str | tuple[int, str, str]], str]:
    """A sort key that compares numbers: "scan2" comes before "scan10", and "2.15" before "2.5"."""
    name = path_name(path)
    stem, ending = os.path.splitext(name.casefold().removesuffix(".gz"))
    parts = _NUMBER.split(stem)
    if ending[1:].isdigit():
        parts[-1:] = [parts[-1] + ".", ending[1:], ""]
    return [_value(part) if index % 2 else part for index, part in enumerate(parts)], name


def _value(number: str) -> tuple[int, str, str]:
    whole, _, fraction = number.replace(",", ".").partition(".")
    return len(whole.lstrip("0")), whole.lstrip("0"), fraction.rstrip("0")


def survey(folder: Path) -> tuple[list[str], dict[str, str]]:
    """A folder's or pattern's files to read, in natural order, and a message for each other."""
    name, own = path_name(folder), _own_output()
    try:
        causes = {str(pathlib.Path(entry)): _why_skipped(entry, own) for entry in _entries(name)}
    except (OSError, ValueError) as error:
        name = patterns.fixed_folder(name) if patterns.is_pattern(name) else name
        raise FileError(
            f"{name}: cannot be listed ({reason(error)}); name a readable folder"
        ) from None
    paths = sorted(causes, key=natural_order)
    skipped = {path: f"{path}: skipped, as {causes[path]}" for path in paths if causes[path]}
    return [path for path in paths if not causes[path]], skipped


def _entries(name: str) -> Sequence[os.DirEntry[str] | pathlib.Path]:
    if patterns.is_pattern(name):
        os.scandir(patterns.fixed_folder(name)).close()  # A wrong folder is not one to wait on.
        return list(map(pathlib.Path, patterns.matches(name)))
    with os.scandir(name) as entries:
        return list(entries)


def list_spectra(folder: Path) -> list[pathlib.Path]:
    return list(map(pathlib.Path, survey(folder)[0]))


def _why_skipped(entry: os.DirEntry[str] | pathlib.Path, own: set[tuple[int, int]]) -> str | None:
    name = entry.name.casefold()
    if _TEMPORARY.search(name):
        return "it is hidden or temporary"
    if _OTHER_ENDINGS.search(name) or os.path.splitext(name)[0] in ("readme", "license", "licence"):
        return "its name is not a spectrum's; give it by name if it is one"
    try:
        if not entry.is_file():
            return "it is a folder" if entry.is_dir() else "it is no regular file"
        status = os.stat(entry) if own else None
    except OSError as error:  # A loop of links, or it is gone already.
        return f"it cannot be opened ({reason(error)})"
    return "this run writes it" if status and (status.st_dev, status.st_ino) in own else None


def _own_output() -> set[tuple[int, int]]:
    """The files that this process's output is redirected to. Some file systems number none."""
    own = set()
    for stream in filter(None, (sys.stdout, sys.stderr)):
        with suppress(OSError, ValueError):
            status = os.fstat(stream.fileno())
            own |= {(status.st_dev, status.st_ino)} if status.st_ino else set()
    return own


def expand(names: Sequence[str], tell: Callable[[str], object]) -> list[str]:
    """The files that names, patterns and folders stand for. Those left out go to `tell`.

    A list in a shell's alphabetical order, as from `scan*.csv`, is put in natural order.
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
    """Windows's shells leave wildcards to the program."""
    if not patterns.is_pattern(name):
        return [name]
    return sorted(patterns.matches(name), key=natural_order) or [name]


def _collated(name: str) -> str:
    """Most locales sort without regard to case and punctuation."""
    return "".join(filter(str.isalnum, name.casefold()))
