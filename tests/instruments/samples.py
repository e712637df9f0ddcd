"""A small sweep to replay, a monitor for it, and a server that says what it is told to."""

import socket
import threading
from contextlib import closing, contextmanager, suppress

import numpy as np

import fbgstrain as fs

KINDS = ("hyperion", "sm125", "fs22", "aq6370")
GRID = 1545 + 0.005 * np.arange(2001)


def sweep(strain=0, channels=(1,)):
    grating = fs.Grating(1550, 10, reflectivity=0.3)
    spectra = {
        f"CH {n}": fs.measure(
            fs.simulate(grating, GRID, strain=n * strain), noise=0.01, floor=3e-5, seed=n
        )
        for n in channels
    }
    return fs.Sweep(None, {name: fs.Frame(GRID, s.power) for name, s in spectra.items()})


def first_sweep(address):
    with closing(fs.read_sweeps(address)) as sweeps:
        return next(sweeps)


@contextmanager
def scripted(kind, exchanges):
    """Checks each request's bytes, and gives its reply. It stays connected to the end."""
    heard = []

    def serve():
        with suppress(OSError), listener.accept()[0] as connection:
            connection.settimeout(20)
            with connection.makefile("rb") as file:
                for request, reply in exchanges:
                    heard.append(file.read(len(request)))
                    connection.sendall(reply)
                file.read()

    with socket.create_server(("127.0.0.1", 0)) as listener:
        listener.settimeout(20)
        thread = threading.Thread(target=serve, daemon=True)
        thread.start()
        yield f"{kind}://127.0.0.1:{listener.getsockname()[1]}"
        thread.join(20)
    assert heard == [request for request, _ in exchanges]


def monitor(**options):
    return fs.Monitor(fs.Spectrum(GRID, sweep().frames["CH 1"].power), **options)
