"""The released import path of `Monitor`."""

from .monitoring import Monitor

__all__ = ["Monitor"]
