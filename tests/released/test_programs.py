"""The code in the releases' manuals, and their examples, still run."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from tests.released.snapshot import RELEASES, stored


def programs(release):
    _, *parts = re.split(r"^==> (.*)\n", stored(release, "programs.txt"), flags=re.M)
    return dict(zip(parts[::2], parts[1::2], strict=True))


def distinct():
    """Return every program once. The quick run has only the README's, which are short."""
    found = {}
    for release in RELEASES:
        own = programs(release)
        for name, code in own.items():
            examples = [own[path] for path in re.findall(r"examples/\w+\.py", code) if path in own]
            marks = () if name.startswith("README") else pytest.mark.slow
            case = pytest.param(release, name, id=f"{release} {name}", marks=marks)
            found.setdefault((code, *examples), case)
    return list(found.values())


@pytest.mark.parametrize(("release", "name"), distinct())
def test_it_runs(release, name, tmp_path):
    own = programs(release)
    if "import jax" in own[name]:
        pytest.importorskip("jax", reason="this page uses JAX, which is not installed")
    (tmp_path / "examples").mkdir()
    for path in filter(lambda path: path.startswith("examples/"), own):
        (tmp_path / path).write_text(own[path], "utf-8")
    if name.endswith(" bash"):
        command = ["bash", "-e", "-c", own[name]]
    elif name.endswith(" python"):
        command = [sys.executable, "-c", own[name]]
    else:
        # The live example takes the number of seconds to run.
        command = [sys.executable, name, *["0.5"] * name.endswith("live.py")]
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    environment = os.environ | {"PATH": path, "MPLBACKEND": "agg"}
    done = subprocess.run(
        command, cwd=tmp_path, env=environment, capture_output=True, text=True, timeout=600
    )
    assert done.returncode == 0, done.stderr
    assert done.stdout or list(tmp_path.glob("exports/*"))
