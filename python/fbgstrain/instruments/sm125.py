"""The driver and emulator for the Micron Optics sm125.

A reply starts with its length as ten characters, which little-endian data follows.
"""

from __future__ import annotations

import struct
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import TypeVar

import numpy as np

from .._util.checks import Floats
from .._util.clock import now
from ..source.units import to_linear
from .driver import MOST_CHANNELS, Driver, Scan, check_levels, even_grid, scan_time
from .link import Link
from .peaks import NO_PEAKS, PeakScan, split_peaks
from .server import Client, Server

# Both kinds of header have five numbers. The main header has its size, a version, the number of
# channels, a mask and the scan counter. A channel's header has its size, the first wavelength, the
# step, the number of points and the channel's number.
_HEADER = struct.Struct("<5I")
# Wavelengths and levels are sent as integers, with this many counts per nm and per dB.
_PER_NM, _PER_DB = 10_000, 100
# A reply of peaks starts with the seconds, the microseconds and the scan counter. The number of
# peaks on each of four channels follows, and then 4 bytes per wavelength and 2 bytes per level.
_STAMP, _COUNTS = struct.Struct("<3I"), struct.Struct("<4H12x")
_PEAK_CHANNELS = range(1, 5)
# The emulator gives every peak this level.
_PEAK_DBM = -15

_Parsed = TypeVar("_Parsed")


def parse_data(data: bytes) -> tuple[int, Floats, dict[int, Floats]]:
    """Return the scan counter, the grid, and dBm by channel, or raise a `ValueError`."""

    def header(at: int) -> tuple[int, ...]:
        fields = _HEADER.unpack_from(data, at) if at + _HEADER.size <= len(data) else None
        if not fields or fields[0] < _HEADER.size:
            raise ValueError(f"a reply of {len(data):,} bytes has no header at byte {at:,}")
        return fields

    at, _, blocks, _, count = header(0)
    axes, levels = set(), {}
    for _ in range(blocks):
        size, start, step, points, channel = header(at)
        end = at + size + 2 * points
        if end > len(data) or channel in levels or not 0 < channel <= MOST_CHANNELS:
            raise ValueError(f"channel {channel} with {points:,} points does not fit its reply")
        axes.add((start / _PER_NM, step / _PER_NM, points))
        levels[channel] = np.frombuffer(data, "<i2", points, at + size) / _PER_DB
        at = end
    if at != len(data) or len(axes) != 1:
        raise ValueError("a reply's channels differ in their wavelengths, or do not fill it")
    grid = even_grid(*axes.pop())
    return count, grid, {n: check_levels(dbm) for n, dbm in sorted(levels.items())}


def parse_peaks(channels: Sequence[int], data: bytes) -> PeakScan:
    """Return the peaks of these channels, or raise a `ValueError`."""
    start = _STAMP.size + _COUNTS.size
    if len(data) < start:
        raise ValueError(f"a reply of {len(data)} bytes is shorter than the header of peaks")
    seconds, microseconds, count = _STAMP.unpack_from(data)
    counts = _COUNTS.unpack_from(data, _STAMP.size)
    if len(data) != start + 6 * sum(counts):
        raise ValueError(f"a reply of {len(data):,} bytes does not hold the peaks that it counts")
    if microseconds >= 10**6:
        raise ValueError("a scan's time is impossible")
    values = np.frombuffer(data, "<i4", sum(counts), start) / _PER_NM
    time = scan_time(seconds + 1e-6 * microseconds)
    return PeakScan(time, count, channels, split_peaks(values, counts, channels))


def _ask(link: Link, command: str, parse: Callable[[bytes], _Parsed]) -> _Parsed:
    """Send a command whose reply is binary, and return the parsed reply."""
    link.send(command.encode() + b"\n")
    length = link.exactly(10)
    if not length.strip().isdigit():
        raise link.garbled(f"a reply starts with {length!r}, not with its length")
    data = link.exactly(int(length))
    link.check_drained()
    try:
        return parse(data)
    except ValueError as error:
        if data.isascii() and (text := data.decode().strip()) and text.isprintable():
            raise link.error(f"it refused {command} ({text[:80]})") from None
        raise link.garbled(str(error)) from None


class Sm125(Driver):
    """Polls the instrument, and recognises a new scan by its counter."""

    PORT = 50000

    def start(self) -> None:
        self._first: tuple[int, Floats, dict[int, Floats]] | None = self._data()
        _, self._grid, levels = self._first
        self.channels = list(levels)

    def read(self, channels: Sequence[int]) -> Scan:
        return self.fresh(lambda: self._scan(channels))

    def _scan(self, channels: Sequence[int]) -> Scan:
        (count, grid, levels), self._first = self._first or self._data(), None
        if list(levels) != self.channels or not np.array_equal(grid, self._grid):
            raise self.link.error("its active channels or its wavelengths have changed")
        return Scan(now(), count, grid, channels, lambda n: to_linear(levels[n], "db"))

    def _data(self) -> tuple[int, Floats, dict[int, Floats]]:
        return _ask(self.link, "#GET_DATA", parse_data)


class Sm125Peaks(Driver):
    """Polls the peaks that the instrument has found. The reply always has four channels."""

    def start(self) -> None:
        self.channels = _PEAK_CHANNELS

    def read(self, channels: Sequence[int]) -> PeakScan:
        parse = partial(parse_peaks, channels)
        return self.fresh(lambda: _ask(self.link, "#GET_PEAKS_AND_LEVELS", parse))


class Sm125Server(Server):
    """Emulates an sm125."""

    GRID = (1510.0, 0.005, 16_001)
    RESOLUTION_NM = 1 / _PER_NM
    PEAK_CHANNELS = len(_PEAK_CHANNELS)

    def serve(self, client: Client, port: int) -> None:
        while True:
            command = client.line().upper()
            self.log(command)
            states = {f"#GET_DUT{n}_STATE": n in self.scene.channels for n in range(1, 5)}
            if command == "#GET_DATA" and self.scene.has_spectra:
                reply = self._data(self.clock.wait_for(None))
            elif command == "#GET_PEAKS_AND_LEVELS":
                reply = self._peaks(self.clock.wait_for(None))
            elif command in states:
                reply = f"{command.replace('GET_', '')} {states[command]:d}".encode()
            elif command == "#IDN?":
                reply = b"Micron Optics sm125, emulated"
            else:
                reply = b"#INVALID_COMMAND"
            client.send(b"%010d" % len(reply) + reply)

    def encode(self, channel: int, dbm: Floats) -> bytes:
        start, step, points = self.axis
        axis = round(start * _PER_NM), round(step * _PER_NM), points
        header = _HEADER.pack(_HEADER.size, *axis, channel)
        return header + bytes(np.rint(dbm * _PER_DB).astype("<i2").tobytes())

    def encode_peaks(self, peaks: Mapping[int, Floats]) -> bytes:
        rows = [peaks.get(channel, NO_PEAKS) for channel in _PEAK_CHANNELS]
        wavelengths = np.rint(np.concatenate(rows) * _PER_NM).astype("<i4")
        levels = struct.pack("<h", _PEAK_DBM * _PER_DB) * len(wavelengths)
        return _COUNTS.pack(*map(len, rows)) + bytes(wavelengths.tobytes()) + levels

    def _peaks(self, count: int) -> bytes:
        seconds, microseconds = divmod(round(1e6 * self.clock.unix_s(count)), 10**6)
        return _STAMP.pack(seconds, microseconds, count % 2**32) + self.encoded_peaks(count)

    def _data(self, count: int) -> bytes:
        blocks = self.encoded(count)
        mask = sum(1 << (channel - 1) for channel in blocks)
        header = _HEADER.pack(_HEADER.size, 1, len(blocks), mask, count % 2**32)
        return header + b"".join(blocks.values())
