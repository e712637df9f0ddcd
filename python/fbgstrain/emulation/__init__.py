"""Emulated instruments, and the simulated or replayed spectra that they serve."""

from .emulator import Emulator

__all__ = ["Emulator"]
