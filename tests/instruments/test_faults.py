"""Whatever happens to a reply, the driver gives the right spectrum or an error."""

import socket
from contextlib import closing
from itertools import count, islice, pairwise

import numpy as np
import pytest

import fbgstrain as fs
from fbgstrain.instruments.server import Client
from tests.instruments.samples import KINDS, sweep

SEEDS = range(12)


def fragments(send, data, random):
    cuts = [0, *sorted({*random.integers(len(data), size=8), *range(12)}), len(data)]
    for start, end in pairwise(cuts):
        send(data[start:end])


def cut_short(send, data, random):
    send(data[: random.integers(len(data))])


def closed(send, data, random):
    cut_short(send, data, random)
    send.__self__.shutdown(socket.SHUT_RDWR)


def too_long(send, data, random):
    at = random.integers(len(data))
    send(data[:at] + random.bytes(random.integers(8, 200)) + data[at:])


def garbled(send, data, random):
    """From the start on. No protocol has a checksum that would show one changed sample."""
    size = min(len(data), int(random.choice([1, 4, 8, 60, len(data)])))
    send(random.bytes(size) + data[size:])


def absent(send, data, random):
    pass


@pytest.mark.filterwarnings("ignore::fbgstrain.InputWarning")
@pytest.mark.parametrize("fault", [fragments, cut_short, closed, too_long, garbled, absent])
@pytest.mark.parametrize("kind", [*KINDS, "hyperion polled"])
def test_a_spoilt_reply(kind, fault, monkeypatch):
    def read(timeout_s):
        with closing(fs.read_sweeps(emulator.address, timeout_s=timeout_s)) as sweeps:
            for each in islice(sweeps, 3):
                yield each.frames["CH 1"]

    def send(client, data):
        # An even seed spoils a spectrum, and an odd one any reply.
        if (seed % 2 or len(data) > 1000) and (next(sent) == victim or fault is fragments):
            fault(client._socket.sendall, data, random)
        else:
            client._socket.sendall(data)

    with fs.Emulator(kind.split()[0], replay=[sweep()], rate_hz=200) as emulator:
        emulator.server.streaming = "polled" not in kind
        right, *_ = read(20)
        monkeypatch.setattr(Client, "_send", send)
        errors = []
        for seed in SEEDS[:3] if fault in (fragments, absent) else SEEDS:
            random, sent = np.random.default_rng(seed), count()
            victim = random.integers(8 if seed % 2 else 3)
            try:
                for frame in read(20 if fault is fragments else 0.15):
                    assert np.array_equal(frame.wavelength_nm, right.wavelength_nm), seed
                    assert np.array_equal(frame.power, right.power), seed
            except fs.InputError as error:
                errors.append(str(error))
    assert all(error.startswith(emulator.address) for error in errors)
    # A frame that a stream lacks is a dropped sweep.
    assert bool(errors) == (fault is not fragments) or (kind, fault) == ("hyperion", absent)
