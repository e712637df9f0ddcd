"""The spectra in a folder, in the order that people number them."""

import os
import pathlib
import re

from ..errors import FileError
from .source import Path, path_name, reason

# Instruments use all sorts of endings, so the list is of what is surely something else.
_OTHER_ENDINGS = re.compile(
    r"\.(tmp|temp|part|partial|crdownload|swp|bak|lock"
    r"|png|jpe?g|gif|bmp|tiff?|svg|webp|eps|ico|mp4|avi|mov"
    r"|pdf|docx?|xlsx?|pptx?|od[tsp]|md|rst|html?|zip|gz|bz2|xz|7z|rar|tar"
    r"|py|pyc|ipynb|m|sh|bat|exe|dll|lnk|jsonl?|toml|ya?ml|ini|db)$",
    re.I,
)


def natural_order(path: Path) -> tuple[list[str | tuple[int, str]], str]:
    """A sort key that compares runs of digits as numbers: "scan2" comes before "scan10"."""
    name = path_name(path)
    stem, ending = os.path.splitext(name.casefold())
    if ending[1:].isdigit():
        stem += ending
    parts = re.split(r"([0-9]+)", stem)
    return [
        (len(part.lstrip("0")), part.lstrip("0")) if index % 2 else part
        for index, part in enumerate(parts)
    ], name


def list_spectra(folder: Path) -> list[pathlib.Path]:
    """A folder's regular files in natural order, without hidden, temporary and other kinds."""
    name = path_name(folder)
    try:
        with os.scandir(name) as entries:
            paths = [entry.path for entry in entries if _may_be_spectrum(entry)]
    except (OSError, ValueError) as error:
        raise FileError(
            f"{name}: cannot be listed ({reason(error)}); name a readable folder"
        ) from None
    return [pathlib.Path(path) for path in sorted(paths, key=natural_order)]


def _may_be_spectrum(entry: os.DirEntry[str]) -> bool:
    name = entry.name.casefold()
    if name.startswith((".", "~")) or name.endswith(("~", "#")) or _OTHER_ENDINGS.search(name):
        return False
    try:
        return os.path.splitext(name)[0] not in ("readme", "license", "licence") and entry.is_file()
    except OSError:  # A loop of links.
        return False
