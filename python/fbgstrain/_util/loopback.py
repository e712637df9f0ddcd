"""The only place where a port is opened: for the emulators and the viewer."""

import socket
from collections.abc import Sequence
from contextlib import ExitStack

from ..errors import InputError
from .naming import arg
from .paths import reason

HOST = "127.0.0.1"
_LAST_PORT = 65535
# A free port need not have a free one at a given distance.
_TRIES = 50


def listen(port: int, offsets: Sequence[int] = ()) -> list[socket.socket]:
    """On `port`, or at zero on a free one, and on those that are `offsets` above it."""
    last = _LAST_PORT - max(offsets, default=0)
    if not isinstance(port, int) or not 0 <= port <= last:
        raise InputError(f"{arg('port')} must be a whole number from 0 to {last}, not {port!r}")
    for _ in range(1 if port else _TRIES):
        own = port
        try:
            with ExitStack() as stack:
                sockets = [stack.enter_context(socket.create_server((HOST, own)))]
                for offset in offsets:
                    own = sockets[0].getsockname()[1] + offset
                    sockets.append(stack.enter_context(socket.create_server((HOST, own))))
                stack.pop_all()
                return sockets
        except (OSError, OverflowError) as error:
            cause = reason(error).partition(" (")[0]
    raise InputError(f"cannot listen on port {own} ({cause}); set {arg('port')} to 0")
