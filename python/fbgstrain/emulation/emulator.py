"""The `Emulator`, which serves an instrument's protocol on this computer's loopback address."""

from __future__ import annotations

import socket
import threading
from collections.abc import Iterable
from contextlib import suppress
from functools import partial

from .._util import loopback
from .._util.checks import choice, positive
from ..errors import InstrumentError
from ..frames import Sweep
from ..instruments.kinds import KINDS
from ..instruments.server import Client, Clock
from .scenes import Beam, Replay


class Emulator:
    """An emulated instrument, for trying a program without hardware.

    It serves on 127.0.0.1 until it is closed, so use it in a `with` statement. Give its `address`
    to a reader or to a `Run`. See docs/instruments.md.

    Args:
        kind: The protocol: `"hyperion"`, `"sm125"`, `"fs22"` or `"aq6370"`.
        port: The TCP port. The default, 0, picks a free one.
        replay: Sweeps to serve in a loop. The default is a simulated fibre, with three gratings on
            a swaying beam on channel 1 and an unloaded grating on channel 2. Sweeps of `Peaks`
            are served only as peaks, to an address that ends in `?peaks=1`.
        rate_hz: Scans per second, 10 by default. At 0, each scan is made when it is requested.
        first_count: The number of the first scan, 0 by default.

    Attributes:
        address: The emulator's address, such as `"sm125://127.0.0.1:50000"`.
        port: The TCP port that it listens on.

    Raises:
        InputError: An argument is invalid, the port cannot be used, or `replay` has no undamaged
            sweep, mixes spectra and peaks, or has peaks that the protocol cannot carry.

    Examples:
        >>> import fbgstrain as fs
        >>> with fs.Emulator("sm125") as emulator:
        ...     spectrum = fs.read_spectrum(emulator.address, channel=2)
        >>> print(f"{spectrum.wavelength_nm[spectrum.power.argmax()]:.0f} nm")
        1545 nm
    """

    def __init__(
        self,
        kind: str,
        *,
        port: int = 0,
        replay: Iterable[Sweep] | None = None,
        rate_hz: float = 10.0,
        first_count: int = 0,
    ) -> None:
        server = KINDS[choice("kind", kind, KINDS)].server
        clock = Clock(positive("rate_hz", rate_hz, or_zero=True), first_count)
        self.server = server(Beam() if replay is None else Replay(replay), clock)
        self._sockets, self._lock = loopback.listen(port, server.OTHER_PORTS), threading.Lock()
        self.port = int(self._sockets[0].getsockname()[1])
        self.address = f"{kind}://{loopback.HOST}:{self.port}"
        self._threads = [
            threading.Thread(target=partial(self._accept, listener, offset), daemon=True)
            for listener, offset in zip(self._sockets, (0, *server.OTHER_PORTS), strict=True)
        ]
        for thread in self._threads:
            thread.start()

    def close(self) -> None:
        """Stop serving and disconnect every client, like an instrument that is switched off."""
        with self._lock:
            self.server.clock.stopped.set()
            for each in self._sockets:
                with suppress(OSError):
                    each.shutdown(socket.SHUT_RDWR)
                each.close()
        for thread in self._threads:
            thread.join()

    def __enter__(self) -> Emulator:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _accept(self, listener: socket.socket, offset: int) -> None:
        stopped = self.server.clock.stopped
        while not stopped.is_set():
            # On some systems, closing the socket does not end `accept`, so it needs a timeout.
            with suppress(OSError):
                listener.settimeout(0.2)
                connection, _ = listener.accept()
                with self._lock:
                    self._sockets.append(connection)
                threading.Thread(target=self._serve, args=(connection, offset), daemon=True).start()

    def _serve(self, connection: socket.socket, offset: int) -> None:
        try:
            with connection, suppress(InstrumentError, OSError):
                connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                if not self.server.clock.stopped.is_set():
                    self.server.serve(Client(connection), offset)
        finally:
            with self._lock:
                self._sockets.remove(connection)
