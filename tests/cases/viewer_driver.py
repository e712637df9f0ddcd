"""Starts the viewer and Chromium as a user would, and reads what the page shows."""

import base64
import json
import shutil
import subprocess
import sys
import time
import urllib.parse
import urllib.request
from contextlib import contextmanager

import numpy as np

PATIENCE_S = 90
_DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))


@contextmanager
def viewer(*arguments):
    """Yield the viewer's process, which has a `url`. Then stop it as a service manager would."""
    command = [sys.executable, "-m", "fbgstrain", "view", "--no-browser", *map(str, arguments)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            process.url = process.stdout.readline().strip()
            assert process.url.startswith("http://127.0.0.1:")
            yield process
            process.terminate()
            process.wait(PATIENCE_S)
        finally:
            process.kill()


@contextmanager
def chromium():
    """Yield the system's Chromium, or else the one that Playwright has downloaded."""
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=shutil.which("chromium"))


def fetch(url, body=None, **headers):
    data = None if body is None else json.dumps(body).encode()
    with _DIRECT.open(urllib.request.Request(url, data, headers), timeout=PATIENCE_S) as response:
        return response.read()


def do(url, what, body=None):
    """Ask the viewer to do something. Return the reason if it refuses, and otherwise None."""
    return json.loads(fetch(f"{url}do/{what}", body or {})).get("error")


def picture(url, **view):
    return json.loads(fetch(f"{url}picture?view={urllib.parse.quote(json.dumps(view))}"))


def line_of(picture):
    """Return the strain history of the first sensor in this picture."""
    return np.frombuffer(base64.b64decode(picture["history"]["lines"]["0"]["y"]), "<f8")


def until(condition):
    """Wait until `condition` returns a true value, and return that value."""
    deadline = time.monotonic() + PATIENCE_S
    while not (result := condition()):
        assert time.monotonic() < deadline, "the condition never held"
        time.sleep(0.05)
    return result


def drawn(page, name, column="y"):
    """Return one column of a plot's data. If the plot has several lines, use the first."""
    return page.evaluate(
        """([name, column]) => {
            const source = Bokeh.documents.map((d) => d.get_model_by_name(name)).find(Boolean);
            const values = source.data[column];
            return Array.from(name.endsWith(".lines") ? (values[0] ?? []) : values);
        }""",
        [name, column],
    )
