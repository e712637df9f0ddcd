"""Connections to instruments, which limit the time and the memory that a reply may take."""

from __future__ import annotations

import socket
import time
from contextlib import suppress
from typing import Any

from .._util.extras import need
from .._util.paths import reason
from ..errors import InstrumentError

# The largest reply. It is five times the size of 16 channels of 200,000 two-byte points.
MOST_BYTES = 32_000_000
# The most bytes that are received in one call.
_CHUNK = 1 << 18


class Link:
    """A buffered connection. A reply must be complete `timeout_s` after `send` or `expect`."""

    def __init__(self, name: str, timeout_s: float) -> None:
        self.name, self.timeout_s = name, timeout_s
        self._buffer, self._deadline = bytearray(), 0.0

    def error(self, cause: str) -> InstrumentError:
        return InstrumentError(f"{self.name}: {cause}")

    def garbled(self, what: str) -> InstrumentError:
        """Return the error for a reply that does not follow the protocol."""
        return self.error(f"{what}; check that the address and the kind of instrument are right")

    def expect(self, timeout_s: float | None = None) -> None:
        """Start the time limit for the next reply."""
        self._deadline = time.monotonic() + (timeout_s or self.timeout_s)

    def send(self, data: bytes) -> None:
        self.expect()
        try:
            self._send(data)
        except OSError as error:
            raise self.error(f"the connection broke ({reason(error)})") from None

    def exactly(self, count: int) -> bytes:
        """Read exactly `count` bytes."""
        if not 0 <= count <= MOST_BYTES:
            raise self.garbled(
                f"a reply announces {count:,} bytes, past the limit of {MOST_BYTES:,}"
            )
        while len(self._buffer) < count:
            self._fill(count - len(self._buffer))
        data = bytes(memoryview(self._buffer)[:count])
        del self._buffer[:count]
        return data

    def line(self, most: int = 1024) -> str:
        """Read one line of at most `most` characters."""
        searched = 0
        while (end := self._buffer.find(b"\n", searched)) < 0 and len(self._buffer) <= most:
            searched = len(self._buffer)
            self._fill(None)
        if not 0 <= end <= most:
            raise self.garbled(f"a reply runs on for over {most:,} characters")
        return self.exactly(end + 1).decode("ascii", "replace").strip()

    def peek(self) -> bytes:
        """Wait for the next byte, and return it without consuming it."""
        if not self._buffer:
            self._fill(1)
        return bytes(self._buffer[:1])

    def ahead(self, most: int) -> bytes:
        """Return up to `most` bytes that have already arrived, without consuming them."""
        return bytes(self._buffer[:most])

    def check_drained(self) -> None:
        """Raise an error if bytes follow a complete reply, because its stated length was wrong."""
        if self._buffer:
            raise self.garbled("a reply is longer than it announced")

    def _fill(self, wanted: int | None) -> None:
        try:
            if (left := self._deadline - time.monotonic()) <= 0:
                raise TimeoutError
            data = self._receive(wanted, left)
        except TimeoutError:
            raise self.error(
                f"no whole reply within {self.timeout_s:g} s; check the instrument"
            ) from None
        except OSError as error:
            raise self.error(f"the connection broke ({reason(error)})") from None
        if not data:
            raise self.error("the instrument closed the connection")
        self._buffer += data

    def _send(self, data: bytes) -> None:
        raise NotImplementedError

    def _receive(self, wanted: int | None, timeout_s: float) -> bytes:
        """Return the next bytes. `wanted` is how many are still needed, or None for a line."""
        raise NotImplementedError

    def close(self) -> None:
        raise NotImplementedError


class SocketLink(Link):
    """A TCP connection."""

    def __init__(self, name: str, host: str, port: int, timeout_s: float) -> None:
        super().__init__(name, timeout_s)
        try:
            self._socket = socket.create_connection((host, port), timeout_s)
            self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        except (OSError, ValueError, OverflowError) as error:
            raise self.error(
                f"cannot connect ({reason(error)}); check the address, and that it is switched on"
            ) from None

    def _send(self, data: bytes) -> None:
        self._socket.settimeout(self.timeout_s)
        self._socket.sendall(data)

    def _receive(self, wanted: int | None, timeout_s: float) -> bytes:
        self._socket.settimeout(timeout_s)
        return self._socket.recv(_CHUNK)

    def close(self) -> None:
        self._socket.close()


class VisaLink(Link):
    """A connection through PyVISA, for example over GPIB or USB."""

    def __init__(self, name: str, resource: str, timeout_s: float) -> None:
        super().__init__(name, timeout_s)
        pyvisa = need("pyvisa", "visa", "a VISA address")
        try:
            self._resource: Any = pyvisa.ResourceManager().open_resource(resource)
            self._resource.read_termination = "\n"
        except Exception as error:  # Each back end of PyVISA has its own error classes.
            raise self.error(f"cannot be opened through VISA ({error}); check its name") from None

    def _send(self, data: bytes) -> None:
        self._call(self.timeout_s, "write_raw", data)

    def _receive(self, wanted: int | None, timeout_s: float) -> bytes:
        size = _CHUNK if wanted is None else min(wanted, _CHUNK)
        return bytes(self._call(timeout_s, "read_bytes", size, break_on_termchar=wanted is None))

    def _call(self, timeout_s: float, method: str, *arguments: Any, **options: Any) -> Any:
        try:
            self._resource.timeout = 1e3 * timeout_s
            return getattr(self._resource, method)(*arguments, **options)
        except Exception as error:
            raise OSError(str(error)) from None

    def close(self) -> None:
        with suppress(Exception):
            self._resource.close()
