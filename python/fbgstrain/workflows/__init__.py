"""Whole jobs that the command runs: many files, series of fits, load steps and capture."""

from .many_files import Record, estimate_files

__all__ = ["Record", "estimate_files"]
