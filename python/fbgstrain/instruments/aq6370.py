"""The driver and emulator for Yokogawa's AQ6370 spectrum analysers, over TCP or VISA."""

from __future__ import annotations

import os
import re
import time
from collections.abc import Sequence
from typing import ClassVar

import numpy as np

from .._util.checks import Floats
from .._util.clock import now
from .._util.naming import arg
from ..errors import FileError, InputError
from ..source import limits, units
from .driver import BAND_NM, SWITCH, Driver, Scan, check_levels, numbers
from .link import Link, VisaLink
from .server import Client, Server

# The default time limit for one sweep. A sweep at the highest sensitivity takes minutes.
_SWEEP_S = 600.0
# The instrument's codes for two sweep modes, and for wavelengths that are measured in air.
_SINGLE, _REPEAT = "1", "2"
_AIR = "0"
# The codes of the trace modes in which a trace does not show the latest sweep.
_OTHER_TRACES = {
    "1": "fixed",
    "2": "holding its maximum",
    "3": "holding its minimum",
    "4": "a rolling average",
    "5": "calculated",
}
# The time between two queries of whether a sweep is complete.
_POLL_S = 0.02


def read_trace(link: Link, points: int) -> Floats:
    """Read a trace, as comma-separated text or as a binary block, whichever is sent."""
    try:
        if link.peek() != b"#":
            return numbers(link.line(32 * points), points)
        digits = link.exactly(2)[1:]
        size = int(link.exactly(int(digits)))
        if size not in (4 * points, 8 * points):
            raise ValueError(f"a block of {size:,} bytes is not {points:,} floats")
        values = np.frombuffer(link.exactly(size), f"<f{size // points}")
        if link.line(2) or not np.isfinite(values).all():
            raise ValueError("a block is longer than it announced, or holds NaN or infinity")
        return values.astype(np.float64)
    except InputError:
        raise
    except ValueError as error:
        raise link.garbled(str(error)) from None


class Aq6370(Driver):
    """Reads the instrument's sweeps if they already repeat, and otherwise starts single sweeps."""

    PORT, TAKES_VISA = 10001, True
    OPTIONS: ClassVar = {
        "interrupt": SWITCH,
        "trace": ("[A-Ga-g]", "a letter from A to G"),
        "user": (r"[\w.-]{1,32}", "up to 32 letters, digits, dots and dashes"),
    }

    def connect(self, port: int | None) -> Link:
        if port:
            return super().connect(port)
        link = VisaLink(self.address.text, self.address.host, self.timeout_s or 10.0)
        self.on_close(link.close)
        return link

    def start(self) -> None:
        self._trace = f"TR{self.address.options.get('trace', 'A').upper()}"
        self._is_socket = bool(self.address.port) or self.address.host.upper().endswith("SOCKET")
        if self._is_socket:
            self._log_in()
        self._identity = self._ask("*IDN?")
        if not re.match(r"(YOKOGAWA|ANDO) *, *AQ6", self._identity, re.I):
            raise self.link.garbled(f"it calls itself {self._identity[:60]!r}")
        if self._optional(":SENS:CORR:RVEL:MED?") == _AIR:
            self.medium = "air"
        if state := _OTHER_TRACES.get(self._optional(f":TRAC:ATTR:{self._trace}?") or ""):
            self.note(f"{self._trace} is {state}, so it is not the latest sweep; set it to write")
        mode = self._optional(":INIT:SMOD?")
        self._is_repeating = mode == _REPEAT and not self._status("COND")
        if self._is_repeating and self.may_interrupt:
            self.on_close(lambda: self._tell(":INIT"))
            self._tell(":ABOR")
            self._is_repeating = False
        if self._is_repeating:
            self.note(
                "its sweeps are repeating, so a trace may join the start of one to the rest of the "
                "last; stop them, or add ?interrupt=1 to the address to pause them"
            )
        elif mode != _SINGLE:
            if mode:
                self.on_close(lambda: self._tell(f":INIT:SMOD {mode}"))
            self._tell(":INIT:SMOD SING")
        self._is_sweeping = False
        self.on_close(lambda: self._tell(":ABOR") if self._is_sweeping else None)

    def read(self, channels: Sequence[int]) -> Scan:
        self._sweep()
        taken, count = now(), self._ask(f":TRAC:SNUM? {self._trace}").lstrip("+")
        if not (count.isdecimal() and len(count) < 10 and 2 <= int(count) <= limits.MAX_POINTS):
            raise self.link.error(
                f"{self._trace} has {count[:20]!r} points; set that trace to write"
            )
        metres, levels = (self._values(axis, int(count)) for axis in "XY")
        grid = 1e9 * metres
        try:
            steps = np.diff(grid)
            # A scan has equal steps, apart from the rounding of a 32-bit float.
            if not (
                BAND_NM[0] < grid[0] < grid[-1] < BAND_NM[1] and 0 < steps.min() > steps.max() / 2
            ):
                raise ValueError("a trace's wavelengths are not an even optical scan")
            scale = units.detect_scale(self._trace, levels)
            power = units.to_linear(check_levels(levels) if scale == "db" else levels, scale)
        except (ValueError, FileError) as error:
            raise self.link.garbled(str(error).partition(";")[0]) from None
        return Scan(taken, None, grid, channels, lambda _: power)

    def _log_in(self) -> None:
        user = self.address.options.get("user", "anonymous")
        if not self._ask(f'OPEN "{user}"').upper().startswith("AUTHENTICATE"):
            raise self.link.garbled("it does not ask for a password as an AQ6370 does")
        password = " " if user == "anonymous" else os.environ.get("FBGSTRAIN_PASSWORD", " ")
        if self._ask(password).lower() != "ready":
            raise self.link.error("it refused the login; check user= and FBGSTRAIN_PASSWORD")
        self.on_close(lambda: self._tell("CLOSE"))

    def _sweep(self) -> None:
        """Start a sweep unless the sweeps repeat, and wait until one is complete."""
        self._tell("*CLS")
        if not self._is_repeating:
            self._is_sweeping = True
            self._tell(":INIT")
        limit_s = self.timeout_s or _SWEEP_S
        deadline = time.monotonic() + limit_s
        while not self._status("EVEN"):
            if time.monotonic() > deadline:
                raise self.link.error(
                    f"its sweep did not end within {limit_s:g} s; set {arg('timeout_s')}"
                )
            self.pause(_POLL_S)
        self._is_sweeping = False

    def _status(self, register: str) -> bool:
        """Return whether this status register reports a complete sweep."""
        reply = self._ask(f":STAT:OPER:{register}?")
        if not re.fullmatch(r"\+?\d{1,5}", reply):
            raise self.link.garbled(f"its status is {reply[:20]!r}, not a number")
        return bool(int(reply) & 1)

    def _values(self, axis: str, points: int) -> Floats:
        self._tell(f":TRAC:{axis}? {self._trace}")
        values = read_trace(self.link, points)
        self.link.check_drained()
        return values

    def _optional(self, query: str) -> str | None:
        """Return a one-digit setting, or None if this model does not have it.

        Such a model sends no reply. On a socket, the query is therefore followed by `*IDN?`, whose
        known reply shows the omission without a timeout.
        """
        self._tell(query)
        if self._is_socket:
            self._tell("*IDN?")
        reply = self.link.line()
        if self._is_socket and reply != self._identity and self.link.line() != self._identity:
            raise self.link.garbled("its replies do not match the order of the queries")
        return reply[-1] if re.fullmatch(r"\+?\d", reply) else None

    def _tell(self, command: str) -> None:
        self.link.send(command.encode() + (b"\r\n" if self._is_socket else b"\n"))

    def _ask(self, query: str) -> str:
        self._tell(query)
        return self.link.line()


class Aq6370Server(Server):
    """Emulates an AQ6370 with one trace, which shows the scene's first channel."""

    GRID = (1520.0, 0.005, 10_001)
    mode, form = _SINGLE, "ASCII"

    def serve(self, client: Client, port: int) -> None:
        if not client.line().upper().startswith("OPEN"):
            return
        client.send(b"AUTHENTICATE CRAM-MD5.\r\n")
        client.line()
        client.send(b"READY\r\n")
        count = None
        while (line := client.line().upper()) != "CLOSE":
            for command in line.split(";"):
                self.log(command)
                head, _, argument = command.strip().partition(" ")
                head = ":".join(map(_short, head.lstrip(":").split(":")))
                if count is None or head in ("INIT", "INIT:IMM"):
                    count = self.clock.wait_for(None if count is None else count + 1)
                if (reply := self._answer(head, argument.strip(), count)) is not None:
                    client.send(reply + b"\r\n")

    def _answer(self, head: str, argument: str, count: int) -> bytes | None:
        """Carry out one command during scan `count`, and return its reply if it has one."""
        start, step, points = self.axis
        if head == "INIT:SMOD":
            modes = {"SING": _SINGLE, "REP": _REPEAT, "AUTO": "3"}
            self.mode = modes.get(_short(argument), argument)
        elif head in ("FORM", "FORM:DATA"):
            self.form = argument.replace(" ", "")
        elif re.fullmatch(r"TRAC(:DATA)?:[XY]\?", head):
            levels = np.frombuffer(self.encoded(count)[self.scene.channels[0]])
            values = levels if "Y" in head else 1e-9 * (start + step * np.arange(points))
            if span := re.search(r",\s*([1-9]\d{0,8})\s*,\s*(\d{1,9})$", argument):
                values = values[int(span[1]) - 1 : int(span[2])]
            if not self.form.startswith("REAL"):
                return ",".join(f"{value:+.8E}" for value in values.tolist()).encode()
            data = values.astype("<f4" if self.form.endswith("32") else "<f8").tobytes()
            return b"#%d%d" % (len(str(len(data))), len(data)) + bytes(data)
        answers = {
            "*IDN?": "YOKOGAWA,AQ6370D,emulated,0",
            "*OPC?": "1",
            "INIT:SMOD?": self.mode,
            "FORM:DATA?": self.form,
            "STAT:OPER:EVEN?": "1",
            "STAT:OPER:COND?": "1",
            "TRAC:ATTR:TRA?": "0",
            "TRAC:ACT?": "TRA",
            "TRAC:SNUM?": str(points),
            "SENS:SWE:POIN?": str(points),
            "SENS:WAV:STAR?": f"{1e-9 * start:+.8E}",
            "SENS:WAV:STOP?": f"{1e-9 * (start + step * (points - 1)):+.8E}",
        }
        return answers[head].encode() if head in answers else None

    def encode(self, channel: int, dbm: Floats) -> bytes:
        return dbm.tobytes()


def _short(word: str) -> str:
    """Return SCPI's short form of a word: four letters, or three if the fourth is a vowel."""
    return re.sub(r"^([A-Z]{3})(?:[AEIOU]|([A-Z]))[A-Z]+", r"\1\2", word)
