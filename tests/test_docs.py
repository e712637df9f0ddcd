"""The manual's code and the examples run, and its tables name what the product has."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import fbgstrain as fs
from fbgstrain.results.flags import FLAGS

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


def run(*command, folder):
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    environment = os.environ | {"PATH": path, "MPLBACKEND": "agg"}
    options = {"capture_output": True, "text": True, "timeout": 600}
    done = subprocess.run(command, cwd=folder, env=environment, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python")], ids=lambda p: p.name)
def test_python_blocks_run(page, tmp_path):
    (tmp_path / "page.py").write_text("\n".join(blocks(page, "python")), "utf-8")
    assert run(sys.executable, "page.py", folder=tmp_path)


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "bash")], ids=lambda p: p.name)
def test_bash_blocks_run(page, tmp_path):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    assert run("bash", "-e", "-c", "\n".join(blocks(page, "bash")), folder=tmp_path)


def test_the_readme_prints_what_it_says(capsys):
    (code,) = blocks(PAGES[0], "python")
    exec(code, {})
    assert capsys.readouterr().out.splitlines() == re.findall(r"^print.*# (.*)", code, re.M)


def test_the_live_example_follows_the_beam(tmp_path):
    said = run(sys.executable, ROOT / "examples/live.py", "0.5", folder=tmp_path)
    now, root, tip, loose = map(float, re.findall(r"-?\d+\.\d+", said.splitlines()[-1]))
    means = np.array([900 + 5 * 370 / 30, -355, 0]) * np.sin(2 * now)
    assert [root, tip, loose] == pytest.approx(means, abs=3)


@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\(([^)#]+)[^)]*\)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_every_name_and_flag_is_documented():
    api, estimator = (
        (ROOT / "docs" / name).read_text("utf-8") for name in ("api.md", "estimator.md")
    )
    assert [name for name in fs.__all__ if f"`{name}" not in api] == []
    assert [flag for flag in FLAGS if f"| `{flag}` |" not in estimator] == []


def test_the_least_squares_example_finds_its_strain(tmp_path):
    said = run(sys.executable, ROOT / "examples/least_squares.py", folder=tmp_path)
    assert list(map(float, re.findall(r"[\d.]+", said))) == [300, 80, 120]
