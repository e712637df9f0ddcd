"""The driver and emulator for HBM FiberSensing's BraggMETER FS22 SI. Its protocol is text."""

from __future__ import annotations

import re
import time
from collections.abc import Callable, Mapping, Sequence
from typing import ClassVar

import numpy as np

from .._util.checks import Floats
from .._util.clock import now
from ..errors import InputError
from ..source.units import to_linear
from .driver import MOST_CHANNELS, SWITCH, AnyScan, Driver, Scan, check_levels, even_grid, numbers
from .peaks import NO_PEAKS, PeakScan, check_peaks
from .server import Client, Server

# The fixed grid: the first wavelength in nm, the step in nm, and the number of points.
AXIS = (1500.0, 0.005, 20_001)
# The states that the instrument reports in reply to `:STAT?`.
_ERROR, _READY, _ON_REQUEST, _CONTINUOUS, _ALSO_CONTINUOUS, _WARMING_UP = "012345"
# An upper limit, with room to spare, on the length of a reply.
_MOST_CHARACTERS = 32 * AXIS[2]


def parse_reply(line: str) -> str:
    """Return the text after the acknowledgement, or raise a `ValueError` if there is none."""
    if line == ":ACK" or line.startswith(":ACK:"):
        return line[5:]
    if line.startswith(":NACK"):
        raise ValueError(f"it refused a command ({line[6:86].strip()})")
    raise ValueError(f"it answered {line[:40]!r}, which is not an FS22's reply")


def parse_trace(text: str) -> Floats:
    """Return the levels of a trace in dBm."""
    return check_levels(numbers(text.removesuffix(":"), AXIS[2]))


def parse_peaks(text: str) -> Floats:
    """Return one channel's peak wavelengths in nm, of which there may be none."""
    cells = text.removesuffix(":").strip()
    try:
        values = np.array([float(cell) for cell in cells.split(",")] if cells else [])
    except ValueError:
        raise ValueError(f"its peaks {cells[:40]!r} are not a list of numbers") from None
    return check_peaks(values)


class Fs22(Driver):
    """Reads one channel per request. An idle instrument is started, and stopped on closing."""

    PORT = 3500
    OPTIONS: ClassVar = {"interrupt": SWITCH}

    def start(self) -> None:
        identity = self._ask(":IDEN?").split(":")
        channels = int(identity[2]) if len(identity) > 2 and identity[2].isdecimal() else 0
        if not 0 < channels <= MOST_CHANNELS:
            raise self.link.garbled("it does not identify itself as an FS22 does")
        if not re.search(r"FS22 ?SI", identity[1], re.I):
            raise InputError(
                f"{self.link.name}: is a {identity[1][:40]!r}; only the FS22 SI is supported"
            )
        self.channels = range(1, channels + 1)
        deadline = time.monotonic() + self.link.timeout_s
        while (state := self._ask(":STAT?")) == _WARMING_UP and time.monotonic() < deadline:
            self.pause(0.1)
        if state in (_CONTINUOUS, _ALSO_CONTINUOUS):
            if not self.may_interrupt:
                raise InputError(
                    f"{self.link.name}: is acquiring continuously for another program; stop that, "
                    "or add ?interrupt=1 to the address to pause it"
                )
            self.on_close(lambda: self._ask(":ACQU:OSAT:CONT:STAR"))
            self._ask(":ACQU:STOP")
        elif state not in (_READY, _ON_REQUEST):
            causes = {_ERROR: "reports an error", _WARMING_UP: "is still warming up"}
            raise self.link.error(causes.get(state, f"is in the unknown state {state[:20]!r}"))
        if state != _ON_REQUEST:
            self.on_close(lambda: self._ask(":ACQU:STOP"))
            self._ask(":ACQU:STAR")

    def read(self, channels: Sequence[int]) -> AnyScan:
        # Request each channel separately. The published descriptions of the protocol disagree on
        # the order of the points when all channels are requested together.
        taken, levels = now(), {n: self._query("OSAT", n, parse_trace) for n in channels}
        return Scan(taken, None, even_grid(*AXIS), channels, lambda n: to_linear(levels[n], "db"))

    def _query(self, what: str, channel: int, parse: Callable[[str], Floats]) -> Floats:
        self.pause(0)
        text = self._ask(f":ACQU:{what}:CHAN:{channel - 1}?")
        try:
            return parse(text)
        except ValueError as error:
            raise self.link.garbled(str(error)) from None

    def _ask(self, command: str) -> str:
        self.link.send(command.encode() + b"\r\n")
        line = self.link.line(_MOST_CHARACTERS)
        self.link.check_drained()
        try:
            return parse_reply(line)
        except ValueError as error:
            raise self.link.error(f"after {command}, {error}") from None


class Fs22Peaks(Fs22):
    """Reads the peaks that the instrument has found, one channel per request."""

    def read(self, channels: Sequence[int]) -> PeakScan:
        taken = now()
        return PeakScan(
            taken, None, channels, [self._query("WAVE", n, parse_peaks) for n in channels]
        )


class Fs22Server(Server):
    """Emulates an FS22 SI, without its port for continuous data."""

    GRID, FIXED = AXIS, True
    PEAK_CHANNELS = MOST_CHANNELS
    state = _READY

    def serve(self, client: Client, port: int) -> None:
        count, seen = None, set[str]()
        while True:
            command = client.line().upper()
            self.log(command)
            query = re.fullmatch(r":ACQU:(OSAT|WAVE):CHAN:(\d\d?)\?", command)
            if not query or (channel := int(query[2]) + 1) > max(self.scene.channels):
                client.send(self._answer(command).encode() + b"\r\n")
            elif self.state != _ON_REQUEST or (query[1] == "OSAT" and not self.scene.has_spectra):
                client.send(b":NACK: COMMAND NOT ACCEPTED AT CURRENT STATUS\r\n")
            else:
                # A channel that is asked for again starts the next sweep.
                if count is None or command in seen:
                    count, seen = self.clock.wait_for(None if count is None else count + 1), set()
                seen.add(command)
                client.send(b":ACK:" + self._data(query[1], count, channel) + b"\r\n")

    def _data(self, what: str, count: int, channel: int) -> bytes:
        if what == "WAVE":
            return self.encoded_peaks(count).split(b":")[channel - 1]
        return self.encoded(count).get(channel) or b",".join([b"-90.000"] * AXIS[2])

    def _answer(self, command: str) -> str:
        states = {
            ":ACQU:STAR": _ON_REQUEST,
            ":ACQU:STOP": _READY,
            ":ACQU:OSAT:CONT:STAR": _CONTINUOUS,
        }
        if command in states:
            self.state = states[command]
            return ":ACK"
        identity = f":ACK:HBM FiberSensing:FS22SI emulated:{max(self.scene.channels):02}:0:20000101"
        answers = {":IDEN?": identity, ":STAT?": f":ACK:{self.state}"}
        return answers.get(command, ":NACK:INVALID COMMAND")

    def encode_peaks(self, peaks: Mapping[int, Floats]) -> bytes:
        rows = (peaks.get(n, NO_PEAKS).tolist() for n in range(1, MOST_CHANNELS + 1))
        return ":".join(",".join(f"{nm:.4f}" for nm in row) for row in rows).encode()

    def encode(self, channel: int, dbm: Floats) -> bytes:
        return ",".join(f"{level:.3f}" for level in dbm.tolist()).encode()
