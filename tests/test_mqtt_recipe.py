"""The manual's MQTT recipe, against a listener on loopback that takes the part of a broker."""

import json
import re
import socket
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

import fbgstrain as fs

CONNECT, PUBLISH, DISCONNECT = 1, 3, 14


def published(listener):
    """Accept one client, and return the topic and the payload of each message until it leaves."""
    connection, messages = listener.accept()[0], []
    connection.settimeout(30)
    with connection, connection.makefile("rb") as stream:
        while (kind := stream.read(1)[0] >> 4) != DISCONNECT:
            # MQTT writes a length in groups of seven bits, with the eighth set if more follow.
            groups = [stream.read(1)[0]]
            while groups[-1] & 128:
                groups.append(stream.read(1)[0])
            body = stream.read(sum((group & 127) << 7 * n for n, group in enumerate(groups)))
            if kind == CONNECT:
                connection.sendall(bytes([0x20, 2, 0, 0]))
            elif kind == PUBLISH:
                end = 2 + int.from_bytes(body[:2], "big")
                messages.append((body[2:end].decode(), json.loads(body[end:])))
    return messages


def test_each_sweep_reaches_the_broker():
    page = (Path(__file__).parent.parent / "docs/recipes.md").read_text("utf-8")
    (code,) = [c for c in re.findall(r"```python\n(.*?)```", page, re.S) if "def forward" in c]
    exec(code, names := {})
    monitor = fs.Monitor(fs.Peaks([1550]), windows={"a/#": (1549, 1551)}, pm_per_microstrain=1)
    sweeps = [fs.Sweep(None, {"1": fs.Peaks(peaks)}) for peaks in ([1550.01], [])]
    with socket.create_server(("127.0.0.1", 0)) as listener, ThreadPoolExecutor(1) as pool:
        listener.settimeout(30)
        messages = pool.submit(published, listener)
        with fs.Run(monitor, sweeps) as run:
            names["forward"](run, *listener.getsockname())
    assert [(topic, message["sensors"]["a/#"]) for topic, message in messages.result()] == [
        ("bridge/readings", {"value": pytest.approx(10), "unit": "microstrain", "reliable": True}),
        ("bridge/readings", {"value": None, "unit": "microstrain", "reliable": False}),
    ]
