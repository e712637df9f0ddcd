"""Folders of spectra: `listing` finds their files, and `following` reads them as they appear."""

from .listing import expand, list_spectra, natural_order, survey

__all__ = ["expand", "list_spectra", "natural_order", "survey"]
