"""Luna (Micron Optics) Hyperion si155 and si255. All numbers are little-endian."""

from __future__ import annotations

import struct
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timezone
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from .._checks import Floats
from ..errors import InputError, InstrumentError
from ..frames import Sweep
from .driver import Driver, even_grid, now, sweep_of
from .link import Link
from .server import Client, Server

# A request's options and its two lengths, or a reply's status, options and two lengths.
_HEADER = struct.Struct("<BBHI")
# Its own length and version, the scan's number and time, the axis, the channels and their mask.
_BLOCK = struct.Struct("<HH4xQIIddIHH")
_AXIS = slice(24, _BLOCK.size)
STREAM_PORT = 2
# The first frame of a stream that is on comes well within this.
_STREAM_WAIT_S = 2.0
# The emulator sends scans that are this late, and skips older ones.
_BUFFER_S = 2.0
# A clock that says it is earlier than this, in 2010, was never set.
_CLOCK_SET_S = 1.26e9


@dataclass(frozen=True, eq=False)
class Block:
    count: int
    seconds: float
    axis: tuple[float, float, int]
    # Raw samples by channel, counted from 1.
    rows: dict[int, NDArray[np.uint16]]


def parse_block(data: bytes) -> Block:
    """A `ValueError` says what does not fit."""
    if len(data) < _BLOCK.size:
        raise ValueError(f"a spectrum of {len(data)} bytes is shorter than its header")
    length, _, count, seconds, nanoseconds, start, step, points, rows, mask = _BLOCK.unpack_from(
        data
    )
    if length < _BLOCK.size or not rows or len(data) != length + 2 * rows * points:
        raise ValueError(
            f"a spectrum of {len(data):,} bytes cannot hold {rows} x {points:,} points"
        )
    channels = [bit + 1 for bit in range(16) if mask >> bit & 1] or list(range(1, rows + 1))
    if len(channels) != rows or nanoseconds >= 10**9:
        raise ValueError("a spectrum's header contradicts itself")
    samples = np.frombuffer(data, "<u2", offset=length).reshape(rows, points)
    axis = start, step, points
    return Block(
        count, seconds + 1e-9 * nanoseconds, axis, dict(zip(channels, samples, strict=True))
    )


def read_reply(link: Link) -> tuple[str | None, bytes]:
    """Why it refused, if it did, and the content."""
    status, _, message_length, length = _HEADER.unpack(link.exactly(_HEADER.size))
    message = link.exactly(message_length).decode("ascii", "replace")
    content = link.exactly(length)
    return (message[:200] or f"status {status}") if status else None, content


@lru_cache(maxsize=32)
def _levels(offset: int, scale: int) -> Floats:
    """The linear power of every raw value."""
    with np.errstate(over="ignore"):
        return np.asarray(10 ** ((np.arange(1 << 16) / scale + offset) / 10))


class Hyperion(Driver):
    """It reads the spectrum stream if that is on, and otherwise polls."""

    def start(self) -> None:
        calibration = self._ask("#GetPowerCalibrationInfo")
        self._scales = (
            list(struct.iter_unpack("<2i", calibration)) if len(calibration) % 8 == 0 else []
        )
        if not self._scales or any(
            scale <= 0 or abs(offset) > 300 for offset, scale in self._scales
        ):
            raise self.link.garbled("its power calibration is impossible")
        stated = [("Start", "<d"), ("Delta", "<d"), ("NumberOfPoints", "<i")]
        self._axis = [self._value(f"#GetUserWavelength{name}", form) for name, form in stated]
        self._first: Block | None = self._block(self._ask("#GetSpectrum"))
        self.channels = list(self._first.rows)
        self._stream = None if self.single else self._open_stream()

    def read(self, channels: Sequence[int]) -> Sweep:
        return self.fresh(lambda: self._sweep(self._next(), channels))

    def _open_stream(self) -> Link | None:
        is_on = self._value("#GetFullSpectrumDataStreamingStatus", "<i")
        if every := self.address.options.get("every"):
            if not every.isdecimal() or not int(every):
                raise InputError(f"{self.address.text}: every must be a whole number from 1")
            self._ask("#SetFullSpectrumDataStreamingDivider", every)
            self.stride = int(every)
            if not is_on:
                self.on_close(lambda: self._ask("#DisableFullSpectrumDataStreaming"))
                self._ask("#EnableFullSpectrumDataStreaming")
        elif is_on == 0:
            return None
        stream = None
        try:
            stream = self.connect((self.address.port or 0) + STREAM_PORT)
            stream.expect(min(_STREAM_WAIT_S, stream.timeout_s))
            stream.peek()
        except InstrumentError:
            if stream:
                stream.close()
            return None
        self._first = None
        return stream

    def _next(self) -> Block:
        if self._first:
            block, self._first = self._first, None
            return block
        if not self._stream:
            return self._block(self._ask("#GetSpectrum"))
        self._stream.expect()
        refusal, content = read_reply(self._stream)
        if refusal:
            raise self.link.error(f"its stream reports an error ({refusal})")
        # A frame that is short has the next one's axis in it. After a long one comes no header.
        following, length = self._stream.ahead(_HEADER.size), struct.pack("<I", len(content))
        is_short = content.find(content[_AXIS], _BLOCK.size) >= 0
        if is_short or any(following[:1]) or not length.startswith(following[4:]):
            raise self.link.garbled("a frame of its stream has not the length that it announced")
        return self._block(content)

    def _block(self, content: bytes) -> Block:
        try:
            block = parse_block(content)
            even_grid(*block.axis)
        except ValueError as error:
            raise self.link.garbled(str(error)) from None
        pairs = zip(self._axis, block.axis, strict=True)
        if any(stated is not None and abs(stated - own) > 1e-9 * own for stated, own in pairs):
            raise self.link.error(
                "a spectrum's wavelengths are not those that the instrument stated"
            )
        if max(block.rows) > len(self._scales):
            raise self.link.garbled(f"channel {max(block.rows)} has no power calibration")
        return block

    def _sweep(self, block: Block, channels: Sequence[int]) -> Sweep:
        if list(block.rows) != self.channels:
            raise self.link.error("its active channels have changed")
        time = datetime.fromtimestamp(block.seconds, timezone.utc)
        grid = even_grid(*block.axis)
        power = {
            n: (grid, _levels(*self._scales[n - 1]).take(block.rows[n], mode="wrap"))
            for n in channels
        }
        return sweep_of(time if block.seconds > _CLOCK_SET_S else now(), power, block.count)

    def _request(self, command: str, argument: str = "") -> tuple[str | None, bytes]:
        self.link.send(
            _HEADER.pack(0, 0, len(command), len(argument)) + (command + argument).encode()
        )
        reply = read_reply(self.link)
        self.link.check_drained()
        return reply

    def _ask(self, command: str, argument: str = "") -> bytes:
        refusal, content = self._request(command, argument)
        if refusal:
            raise self.link.error(f"it refused {command} ({refusal})")
        return content

    def _value(self, command: str, form: str) -> float | None:
        """None if this firmware does not know the command."""
        refusal, content = self._request(command)
        if not refusal and len(content) != struct.calcsize(form):
            raise self.link.garbled(f"its answer to {command} has {len(content)} bytes")
        return None if refusal else struct.unpack(form, content)[0]


class HyperionServer(Server):
    """Each channel has its own calibration, so that a client which mixes them up is found out."""

    GRID = (1500.0, 0.008, 12_500)
    PORTS = (0, STREAM_PORT)
    streaming, divider = True, 1

    def serve(self, client: Client, port: int) -> None:
        count = None
        while port == STREAM_PORT:
            due = None if count is None else count + self.divider
            count = self.clock.wait_for(due)
            if due is not None and count - due <= _BUFFER_S * self.clock.rate_hz:
                count = due
            if self.streaming:
                client.send(self._reply(self._spectrum(count)))
        while True:
            _, _, command_length, length = _HEADER.unpack(client.exactly(_HEADER.size))
            command = client.exactly(command_length).decode("ascii", "replace").lower()
            content = self._answer(command, client.exactly(length).decode("ascii", "replace"))
            client.send(self._reply(content))

    @staticmethod
    def _reply(content: bytes | None) -> bytes:
        message = b"Unknown command or argument" * (content is None)
        header = _HEADER.pack(content is None, 0, len(message), len(content or b""))
        return header + message + (content or b"")

    @staticmethod
    def _calibration(channel: int) -> tuple[int, int]:
        return -100 - channel, 500 + channel

    def _answer(self, command: str, argument: str) -> bytes | None:
        self.log(f"{command} {argument}".strip())
        channels, (start, step, points) = self.scene.channels, self.axis
        if command == "#getspectrum":
            wanted = [n for n in channels if argument in ("", str(n))]
            return self._spectrum(self.clock.wait_for(None), wanted) if wanted else None
        if command == "#setfullspectrumdatastreamingdivider" and argument.isdecimal():
            self.divider = max(int(argument), 1)
            return b""
        if command in ("#enablefullspectrumdatastreaming", "#disablefullspectrumdatastreaming"):
            self.streaming = command.startswith("#enable")
            return b""
        count = next(size for size in (4, 8, 16) if size >= max(channels))
        scales = (struct.pack("<2i", *self._calibration(n + 1)) for n in range(count))
        return {
            "#getserialnumber": b"HIAEMU",
            "#getfirmwareversion": b"fbgstrain emulator",
            "#isready": b"\1",
            "#getdutchannelcount": struct.pack("<I", count),
            "#getpowercalibrationinfo": b"".join(scales),
            "#getactivefullspectrumdutchannelnumbers": struct.pack(f"<{len(channels)}i", *channels),
            "#getuserwavelengthstart": struct.pack("<d", start),
            "#getuserwavelengthdelta": struct.pack("<d", step),
            "#getuserwavelengthnumberofpoints": struct.pack("<i", points),
            "#getlaserscanspeed": struct.pack("<i", round(self.clock.rate_hz)),
            "#getfullspectrumdatastreamingstatus": struct.pack("<i", self.streaming),
            "#getfullspectrumdatastreamingavailablebuffer": struct.pack("<i", 100),
        }.get(command)

    def encode(self, channel: int, dbm: Floats) -> bytes:
        offset, scale = self._calibration(channel)
        return bytes(np.rint((dbm - offset) * scale).clip(0, 65535).astype("<u2").tobytes())

    def _spectrum(self, count: int, channels: Sequence[int] = ()) -> bytes:
        channels, rows = channels or self.scene.channels, self.encoded(count)
        seconds, fraction = divmod(self.clock.unix_s(count), 1)
        mask = sum(1 << (channel - 1) for channel in channels)
        stamp = count, int(seconds), int(1e9 * fraction)
        header = _BLOCK.pack(_BLOCK.size, 1, *stamp, *self.axis, len(channels), mask)
        return b"".join([header, *(rows[channel] for channel in channels)])
