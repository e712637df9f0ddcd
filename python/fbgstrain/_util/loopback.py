"""Opens listening ports for the emulators and the viewer.

No other module opens one. The ports are on the loopback address, so only this computer can connect.
"""

import socket
from collections.abc import Sequence
from contextlib import ExitStack

from ..errors import InputError
from .naming import arg
from .paths import reason

HOST = "127.0.0.1"
_LAST_PORT = 65535
# The system chooses a free first port, but the ports at the offsets from it may be in use. The
# choice is then repeated, up to this many times.
_TRIES = 50


def listen(port: int, offsets: Sequence[int] = ()) -> list[socket.socket]:
    """Return listening sockets on `port` and on `port + offset` for each of the `offsets`.

    If `port` is 0, the system chooses a free port.
    """
    last = _LAST_PORT - max(offsets, default=0)
    if not isinstance(port, int) or not 0 <= port <= last:
        raise InputError(f"{arg('port')} must be a whole number from 0 to {last}, not {port!r}")
    for _ in range(1 if port else _TRIES):
        attempted = port
        try:
            with ExitStack() as stack:
                sockets = [stack.enter_context(socket.create_server((HOST, attempted)))]
                for offset in offsets:
                    attempted = sockets[0].getsockname()[1] + offset
                    sockets.append(stack.enter_context(socket.create_server((HOST, attempted))))
                stack.pop_all()
                return sockets
        except (OSError, OverflowError) as error:
            cause = reason(error).partition(" (")[0]
    raise InputError(f"cannot listen on port {attempted} ({cause}); set {arg('port')} to 0")
