"""Whole fibres, frame after frame."""

from .monitor import Monitor

__all__ = ["Monitor"]
