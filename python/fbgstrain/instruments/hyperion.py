"""The driver and emulator for Luna's (Micron Optics) Hyperion si155 and si255.

The protocol is binary, and all its numbers are little-endian.
"""

from __future__ import annotations

import math
import struct
from collections.abc import Mapping, Sequence
from datetime import datetime
from functools import partial
from typing import ClassVar, NamedTuple

import numpy as np

from .. import _core
from .._util.checks import Floats
from ..errors import InstrumentError
from .driver import MOST_CHANNELS, POLL_S, Driver, Scan, even_grid, scan_time
from .hyperion_peaks import Stamp, encode_peaks, parse_peaks, peaks_header
from .link import Link
from .peaks import PeakScan, split_peaks
from .server import Client, Server

# The header of a request (options, a spare byte, and the lengths of command and argument) or of a
# reply (status, options, and the lengths of message and content).
_HEADER = struct.Struct("<BBHI")
# The header of a spectrum: its length and version, the scan's number and time, the wavelength axis,
# the number of channels, and a bit mask of the channels.
_BLOCK = struct.Struct("<HH4xQIIddIHH")
# The bytes of that header that describe the axis and the channels.
_AXIS = slice(24, _BLOCK.size)
# The ports of the peak stream and of the spectrum stream, as offsets from the command port.
PEAK_PORT, STREAM_PORT = 1, 2
# Streamed peaks are gathered for this long, because waking a thread costs more than one scan does.
_GATHER_S = 0.05
# The option bits with which a request asks for a reply without its message or its content.
_OMIT_MESSAGE, _OMIT_CONTENT = 1, 2
# If the stream is switched on, its first frame arrives well within this time.
_STREAM_WAIT_S = 2.0
# The emulator still sends a spectrum, or peaks, of a scan that is this old, and skips older ones.
_BUFFER_S, _PEAK_BUFFER_S = 2.0, 10.0
# A larger scan number is impossible: the fastest scans reach it after over a thousand years.
_MOST_SCANS = 1 << 48
# The change in the natural logarithm of the power per dB.
_PER_DB = math.log(10) / 10


class Layout(NamedTuple):
    """The arrangement of the bytes, which is the same for all spectra on one connection."""

    header_size: int
    axis: tuple[float, float, int]
    # The channel numbers, counted from 1, in the order in which their samples are sent.
    channels: list[int]


def parse_layout(data: bytes) -> Layout:
    """Return the layout of a spectrum, or raise a `ValueError` if its header does not match it."""
    if len(data) < _BLOCK.size:
        raise ValueError(f"a spectrum of {len(data)} bytes is shorter than its header")
    length, *_, start, step, points, rows, mask = _BLOCK.unpack_from(data)
    if length < _BLOCK.size or not rows or len(data) != length + 2 * rows * points:
        raise ValueError(
            f"a spectrum of {len(data):,} bytes cannot hold {rows} x {points:,} points"
        )
    channels = [bit + 1 for bit in range(16) if mask >> bit & 1] or list(range(1, rows + 1))
    if len(channels) != rows:
        raise ValueError("a spectrum's header contradicts itself")
    return Layout(length, (start, step, points), channels)


def _shape_of(data: bytes) -> tuple[int, bytes, bytes]:
    """Return the parts of a spectrum that determine its `Layout`, for a quick comparison."""
    return len(data), data[:2], data[_AXIS]


def read_reply(link: Link) -> tuple[str | None, bytes]:
    """Read one reply. Return the reason for a refusal (or None), and the content."""
    status, _, message_length, length = _HEADER.unpack(link.exactly(_HEADER.size))
    message = link.exactly(message_length).decode("ascii", "replace") if message_length else ""
    content = link.exactly(length)
    return (message[:200] or f"status {status}") if status else None, content


class _Connection(Driver):
    """The commands and streams, which are the same for spectra and for peaks."""

    PORT = 51971
    OPTIONS: ClassVar = {"every": (r"[1-9]\d{0,8}", "a whole number from 1")}

    def start(self) -> None:
        self._every = int(self.address.options.get("every", 1))
        if self._value("#IsReady", "<B") == 0:
            raise self.link.error("is not scanning, so its data would be old; wait until it starts")

    def _listen(self, offset: int) -> Link | None:
        """Return a connection to the stream on this further port, or None if it sends nothing."""
        stream = None
        try:
            stream = self.connect((self.address.port or 0) + offset)
            stream.expect(min(_STREAM_WAIT_S, stream.timeout_s))
            stream.peek()
        except InstrumentError:
            if stream:
                stream.close()
            return None
        return stream

    def _streamed(self, stream: Link) -> bytes:
        """Return the content of the stream's next frame."""
        stream.expect()
        refusal, content = read_reply(stream)
        if refusal:
            raise self.link.error(f"its stream reports an error ({refusal})")
        return content

    def _time_and_number(self, count: int, seconds: int, nanoseconds: int) -> tuple[datetime, int]:
        if nanoseconds >= 10**9 or count > _MOST_SCANS:
            raise self.link.garbled("a scan's time or number is impossible")
        return scan_time(seconds + 1e-9 * nanoseconds), count // self._every

    def _request(self, command: str, argument: str = "") -> tuple[str | None, bytes]:
        """Send a command. Return the reason for a refusal (or None), and the content."""
        header = _HEADER.pack(0, 0, len(command), len(argument))
        self.link.send(header + (command + argument).encode())
        reply = read_reply(self.link)
        self.link.check_drained()
        return reply

    def _ask(self, command: str, argument: str = "") -> bytes:
        refusal, content = self._request(command, argument)
        if refusal:
            raise self.link.error(f"it refused {command} ({refusal})")
        return content

    def _value(self, command: str, form: str) -> float | None:
        """Return a number in the `struct` format `form`, or None if the firmware lacks it."""
        refusal, content = self._request(command)
        if not refusal and len(content) != struct.calcsize(form):
            raise self.link.garbled(f"its answer to {command} has {len(content)} bytes")
        return None if refusal else struct.unpack(form, content)[0]


class Hyperion(_Connection):
    """Reads the spectrum stream if it is switched on, and otherwise polls for spectra."""

    def start(self) -> None:
        super().start()
        calibration = self._ask("#GetPowerCalibrationInfo")
        is_whole = len(calibration) % 8 == 0
        self._scales = list(struct.iter_unpack("<2i", calibration)) if is_whole else []
        is_impossible = any(scale <= 0 or abs(offset) > 300 for offset, scale in self._scales)
        if not self._scales or is_impossible:
            raise self.link.garbled("its power calibration is impossible")
        forms = {"Start": "<d", "Delta": "<d", "NumberOfPoints": "<i"}
        stated = [self._value(f"#GetUserWavelength{name}", form) for name, form in forms.items()]
        self._first = self._ask("#GetSpectrum")
        try:
            self._layout = parse_layout(self._first)
            self._grid = even_grid(*self._layout.axis)
        except ValueError as error:
            raise self.link.garbled(str(error)) from None
        pairs = zip(stated, self._layout.axis, strict=True)
        if any(told is not None and not abs(told - own) <= 1e-9 * own for told, own in pairs):
            raise self.link.error(
                "a spectrum's wavelengths are not those that the instrument stated"
            )
        self.channels, self._shape = self._layout.channels, _shape_of(self._first)
        if max(self.channels) > len(self._scales):
            raise self.link.garbled(f"channel {max(self.channels)} has no power calibration")
        self._stream = None if self.single else self._open_stream()

    def read(self, channels: Sequence[int]) -> Scan:
        return self.fresh(lambda: self._scan(self._next(), channels))

    def _open_stream(self) -> Link | None:
        """Return a connection to the spectrum stream, or None if the instrument must be polled."""
        is_on = self._value("#GetFullSpectrumDataStreamingStatus", "<i")
        if "every" in self.address.options:
            # If the instrument refuses the divider, poll it. `fresh` then skips the other scans.
            if self._request("#SetFullSpectrumDataStreamingDivider", str(self._every))[0]:
                return None
            if not is_on:
                self.on_close(lambda: self._ask("#DisableFullSpectrumDataStreaming"))
                if self._request("#EnableFullSpectrumDataStreaming")[0]:
                    return None
        elif is_on == 0:
            return None
        if stream := self._listen(STREAM_PORT):
            self._first = b""
        return stream

    def _next(self) -> bytes:
        """Return the bytes of the next spectrum, from the stream or by polling."""
        if not self._stream:
            content, self._first = self._first or self._ask("#GetSpectrum"), b""
            return content
        content = self._streamed(self._stream)
        # Check the frame's length. If it was shorter than announced, the content includes the next
        # frame's axis. If it was longer, the bytes that follow are not a header.
        following, length = self._stream.ahead(_HEADER.size), struct.pack("<I", len(content))
        is_short = content.find(content[_AXIS], _BLOCK.size) >= 0
        if is_short or any(following[:1]) or not length.startswith(following[4:]):
            raise self.link.garbled(
                "a frame of its stream does not have the length that it announced"
            )
        return content

    def _scan(self, content: bytes, channels: Sequence[int]) -> Scan:
        if _shape_of(content) != self._shape:
            raise self.link.error("a spectrum's size, wavelengths or channels have changed")
        time, number = self._time_and_number(*_BLOCK.unpack_from(content)[2:5])
        return Scan(time, number, self._grid, channels, partial(self._power, content))

    def _power(self, content: bytes, channel: int) -> Floats:
        """Convert one channel's 16-bit samples to linear power, with that channel's calibration."""
        points = len(self._grid)
        start = self._layout.header_size + 2 * points * self.channels.index(channel)
        offset, scale = self._scales[channel - 1]
        samples = content[start : start + 2 * points]
        return _core.exponentials(samples, _PER_DB * offset, _PER_DB / scale)


class HyperionPeaks(_Connection):
    """Reads the peak stream if it answers, and otherwise polls for peaks."""

    def start(self) -> None:
        super().start()
        count = self._value("#GetDutChannelCount", "<I")
        if count is None:
            count = len(self._parsed(self._ask("#GetPeaks"))[1])
        if not 0 < count <= MOST_CHANNELS:
            raise self.link.garbled(f"it claims to have {count:,} channels")
        self.channels = range(1, int(count) + 1)
        self._stream = None if self.single else self._listen(PEAK_PORT)

    def read(self, channels: Sequence[int]) -> PeakScan:
        return self.fresh(lambda: self._scan(channels), 0 if self._stream else POLL_S)

    def _next(self) -> bytes:
        if not self._stream:
            return self._ask("#GetPeaks")
        if not self._stream.ahead(1):
            self.pause(_GATHER_S)
        return self._streamed(self._stream)

    def _scan(self, channels: Sequence[int]) -> PeakScan:
        stamp, counts, values = self._parsed(self._next())
        if len(counts) < len(self.channels) or any(counts[len(self.channels) :]):
            raise self.link.garbled("its peaks are not on the channels that it stated")
        try:
            rows = split_peaks(values, counts, channels)
        except ValueError as error:
            raise self.link.garbled(str(error)) from None
        return PeakScan(*self._time_and_number(*stamp), channels, rows)

    def _parsed(self, content: bytes) -> tuple[Stamp, tuple[int, ...], Floats]:
        try:
            return parse_peaks(content)
        except ValueError as error:
            raise self.link.garbled(str(error)) from None


class HyperionServer(Server):
    """Emulates a Hyperion. Its channels differ in calibration, to expose a client's mix-ups."""

    GRID = (1500.0, 0.008, 12_500)
    OTHER_PORTS = (PEAK_PORT, STREAM_PORT)
    PEAK_CHANNELS = MOST_CHANNELS
    streaming, divider = True, 1

    def serve(self, client: Client, port: int) -> None:
        if port == PEAK_PORT:
            self._stream_peaks(client)
        if port == STREAM_PORT and not self.scene.has_spectra:
            client.send(self._reply(None))
            return
        count = None
        while port == STREAM_PORT:
            due = None if count is None else count + self.divider
            count = self.clock.wait_for(due)
            if due is not None and count - due <= _BUFFER_S * self.clock.rate_hz:
                count = due
            if self.streaming:
                client.send(self._reply(self._spectrum(count)))
        while True:
            options, _, command_length, length = _HEADER.unpack(client.exactly(_HEADER.size))
            command = client.exactly(command_length).decode("ascii", "replace").lower()
            content = self._answer(command, client.exactly(length).decode("ascii", "replace"))
            client.send(self._reply(content, options))

    def _stream_peaks(self, client: Client) -> None:
        """Send the peaks of every scan until the client disconnects, several at a time if fast."""
        rate_hz = self.clock.rate_hz
        due = latest = self.clock.wait_for(None)
        while True:
            counts = range(max(due, latest - int(_PEAK_BUFFER_S * rate_hz)), latest + 1)
            client.send(b"".join(self._reply(self._peaks(count)) for count in counts))
            due = latest + 1
            latest = self.clock.wait_for(due + int(_GATHER_S / 2 * rate_hz))

    @staticmethod
    def _reply(content: bytes | None, options: int = 0) -> bytes:
        is_refused = content is None
        has_message = is_refused and not options & _OMIT_MESSAGE
        message = b"Unknown command or argument" if has_message else b""
        content = b"" if options & _OMIT_CONTENT else content or b""
        return _HEADER.pack(is_refused, options, len(message), len(content)) + message + content

    @staticmethod
    def _calibration(channel: int) -> tuple[int, int]:
        """Return a channel's offset in dBm, and its scale in counts per dB."""
        return -100 - channel, 500 + channel

    def _answer(self, command: str, argument: str) -> bytes | None:
        """Carry out one command. Return the reply's content, or None to refuse it."""
        self.log(f"{command} {argument}".strip())
        channels, (start, step, points) = self.scene.channels, self.axis
        if command == "#getpeaks":
            return self._peaks(self.clock.wait_for(None))
        if command == "#getspectrum" and self.scene.has_spectra:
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

    def encode_peaks(self, peaks: Mapping[int, Floats]) -> bytes:
        return encode_peaks(peaks)

    def _stamp(self, count: int) -> Stamp:
        seconds, fraction = divmod(self.clock.unix_s(count), 1)
        return count, int(seconds), int(1e9 * fraction)

    def _peaks(self, count: int) -> bytes:
        return peaks_header(self._stamp(count)) + self.encoded_peaks(count)

    def _spectrum(self, count: int, channels: Sequence[int] = ()) -> bytes:
        channels, rows = channels or self.scene.channels, self.encoded(count)
        mask = sum(1 << (channel - 1) for channel in channels)
        header = _BLOCK.pack(_BLOCK.size, 1, *self._stamp(count), *self.axis, len(channels), mask)
        return b"".join([header, *(rows[channel] for channel in channels)])
