"""The driver and emulator for the Micron Optics sm125.

A reply starts with its length as ten characters, which little-endian data follows.
"""

from __future__ import annotations

import struct
from collections.abc import Sequence

import numpy as np

from .._util.checks import Floats
from .._util.clock import now
from ..source.units import to_linear
from .driver import Driver, Scan, check_levels, even_grid
from .server import Client, Server

# Both kinds of header have five numbers. The main header has its size, a version, the number of
# channels, a mask and the scan counter. A channel's header has its size, the first wavelength, the
# step, the number of points and the channel's number.
_HEADER = struct.Struct("<5I")
# Wavelengths and levels are sent as integers, with this many counts per nm and per dB.
_PER_NM, _PER_DB = 10_000, 100
_MOST_CHANNELS = 16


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
        if end > len(data) or channel in levels or not 0 < channel <= _MOST_CHANNELS:
            raise ValueError(f"channel {channel} with {points:,} points does not fit its reply")
        axes.add((start / _PER_NM, step / _PER_NM, points))
        levels[channel] = np.frombuffer(data, "<i2", points, at + size) / _PER_DB
        at = end
    if at != len(data) or len(axes) != 1:
        raise ValueError("a reply's channels differ in their wavelengths, or do not fill it")
    grid = even_grid(*axes.pop())
    return count, grid, {n: check_levels(dbm) for n, dbm in sorted(levels.items())}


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
        self.link.send(b"#GET_DATA\n")
        length = self.link.exactly(10)
        if not length.strip().isdigit():
            raise self.link.garbled(f"a reply starts with {length!r}, not with its length")
        data = self.link.exactly(int(length))
        self.link.check_drained()
        try:
            return parse_data(data)
        except ValueError as error:
            raise self.link.garbled(str(error)) from None


class Sm125Server(Server):
    """Emulates an sm125."""

    GRID = (1510.0, 0.005, 16_001)
    RESOLUTION_NM = 1 / _PER_NM

    def serve(self, client: Client, port: int) -> None:
        while True:
            command = client.line().upper()
            self.log(command)
            states = {f"#GET_DUT{n}_STATE": n in self.scene.channels for n in range(1, 5)}
            if command == "#GET_DATA":
                reply = self._data(self.clock.wait_for(None))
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

    def _data(self, count: int) -> bytes:
        blocks = self.encoded(count)
        mask = sum(1 << (channel - 1) for channel in blocks)
        header = _HEADER.pack(_HEADER.size, 1, len(blocks), mask, count % 2**32)
        return header + b"".join(blocks.values())
