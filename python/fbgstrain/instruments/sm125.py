"""Micron Optics sm125. A reply is its length in ten characters, and then little-endian data."""

from __future__ import annotations

import struct
from collections.abc import Sequence

import numpy as np

from .._util.checks import Floats
from .._util.clock import now
from ..source.units import to_linear
from .driver import Driver, Scan, check_levels, even_grid
from .server import Client, Server

# The main header is its size, a version, the channels, a mask and a counter. A channel's is its
# size, the first wavelength, the step, the points and its number.
_HEADER = struct.Struct("<5I")
_PER_NM, _PER_DB = 10_000, 100
_MOST_CHANNELS = 16


def parse_data(data: bytes) -> tuple[int, Floats, dict[int, Floats]]:
    """The counter, the grid, and dBm by channel. A `ValueError` says what does not fit."""

    def header(at: int) -> tuple[int, ...]:
        if (
            at + _HEADER.size > len(data)
            or (fields := _HEADER.unpack_from(data, at))[0] < _HEADER.size
        ):
            raise ValueError(f"a reply of {len(data):,} bytes has no header at byte {at:,}")
        return fields

    at, _, blocks, _, count = header(0)
    axes, levels = set(), {}
    for _ in range(blocks):
        size, start, step, points, channel = header(at)
        if (
            at + size + 2 * points > len(data)
            or channel in levels
            or not 0 < channel <= _MOST_CHANNELS
        ):
            raise ValueError(f"channel {channel} with {points:,} points does not fit its reply")
        axes.add((start / _PER_NM, step / _PER_NM, points))
        levels[channel] = np.frombuffer(data, "<i2", points, at + size) / _PER_DB
        at += size + 2 * points
    if at != len(data) or len(axes) != 1:
        raise ValueError("a reply's channels differ in their wavelengths, or do not fill it")
    return (
        count,
        even_grid(*axes.pop()),
        {n: check_levels(dbm) for n, dbm in sorted(levels.items())},
    )


class Sm125(Driver):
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
            else:
                reply = (
                    b"Micron Optics sm125, emulated" if command == "#IDN?" else b"#INVALID_COMMAND"
                )
            client.send(b"%010d" % len(reply) + reply)

    def encode(self, channel: int, dbm: Floats) -> bytes:
        start, step, points = self.axis
        header = _HEADER.pack(
            _HEADER.size, round(start * _PER_NM), round(step * _PER_NM), points, channel
        )
        return header + bytes(np.rint(dbm * _PER_DB).astype("<i2").tobytes())

    def _data(self, count: int) -> bytes:
        blocks = self.encoded(count)
        mask = sum(1 << (channel - 1) for channel in blocks)
        return _HEADER.pack(_HEADER.size, 1, len(blocks), mask, count % 2**32) + b"".join(
            blocks.values()
        )
