"""An instrument's protocol, served on loopback."""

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
    """Serves until it is closed. Give its `address` to a reader.

    Args:
        kind: `"hyperion"`, `"sm125"`, `"fs22"` or `"aq6370"`.
        port: Zero picks a free one.
        replay: Sweeps to serve in turn. By default, simulated gratings under a moving load.
        rate_hz: Scans a second. At zero, each is made when it is asked for.
        first_count: The first scan's number.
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
        """Stop, and drop every client, as an instrument does when it is switched off."""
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
            # Not every system ends a wait when its socket is closed, so it also times out.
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
