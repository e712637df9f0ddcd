"""Interrogators and analysers on the network, and emulators of them. See docs/instruments.md.

Each protocol has a module with its driver and its emulator's side. None was tried on hardware.
"""
