"""Draws the figures for the command's `--plot` option. This needs the `plot` extra."""

from .alignment import alignment
from .figures import check
from .history import History
from .profile import profiles
from .spectra import channels, spectra
from .values import values

__all__ = ["History", "alignment", "channels", "check", "profiles", "spectra", "values"]
