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


def blocks(page):
    """Return the language and the code of each block that is meant to be run."""
    return re.findall(r"^```(python|bash)\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


def run(*command, folder):
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    environment = os.environ | {"PATH": path, "MPLBACKEND": "agg"}
    options = {"capture_output": True, "text": True, "timeout": 600}
    done = subprocess.run(command, cwd=folder, env=environment, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


def page_case(page):
    """The pages that start many commands take several seconds each."""
    is_slow = page.stem in ("command", "monitoring", "profiles", "recipes", "tutorial")
    return pytest.param(page, id=page.name, marks=[pytest.mark.slow] if is_slow else [])


@pytest.mark.parametrize("page", [page_case(page) for page in PAGES if blocks(page)])
def test_a_page_runs_and_prints_what_it_says(page, tmp_path):
    """All blocks of one language run together, and the language that comes first runs first."""
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    scripts = {}
    for language, code in blocks(page):
        scripts[language] = scripts.get(language, "") + code
    printed = ""
    for language, code in scripts.items():
        (tmp_path / "page").write_text(code, "utf-8")
        printed += run(
            *{"python": [sys.executable], "bash": ["bash", "-e"]}[language], "page", folder=tmp_path
        )
    assert printed
    if page.name in ("README.md", "tutorial.md", "recipes.md", "sensors.md", "peaks.md"):
        promised = re.findall(r"^(?:print.*|\))  # (.*)", scripts["python"], re.M)
        assert promised
        assert [line for line in promised if line not in printed.splitlines()] == []


def test_the_map_of_the_code_has_the_layers_that_are_enforced():
    contract = re.search(r"^layers = \[(.*?)\]", (ROOT / "pyproject.toml").read_text(), re.M | re.S)
    layers = [layer.split(" | ") for layer in re.findall(r'"(.*)"', contract[1])]
    table = (ROOT / "docs/code.md").read_text("utf-8").split("\n## ")[1]
    rows = [re.findall(r"`(\w+)`", cell) for cell in re.findall(r"^\| (`.*?) \|", table, re.M)]
    assert [["__main__"], *rows] == layers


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
