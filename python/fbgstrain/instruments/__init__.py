"""Drivers for interrogators and spectrum analysers. docs/instruments.md is their manual.

Each protocol has one module, with the driver that reads the instrument and the server that emulates
it. `kinds` lists the protocols. No driver has been tried on hardware.
"""
