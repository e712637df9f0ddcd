"""The package installed outside the checkout, from the wheel in `dist/` and from git."""

import json
import subprocess
import venv
from pathlib import Path

import pytest

pytestmark = pytest.mark.install

ROOT = Path(__file__).parent.parent


@pytest.fixture(scope="module", params=["wheel", "git"])
def command(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp(request.param)
    venv.create(folder, with_pip=True)
    source = next(ROOT.glob("dist/*.whl")) if request.param == "wheel" else f"git+{ROOT.as_uri()}"
    subprocess.run([folder / "bin/pip", "install", "--quiet", source], check=True)

    def run(*arguments):
        words = [folder / "bin/fbgstrain", *arguments]
        return subprocess.run(words, cwd=folder, capture_output=True, text=True)

    return run


@pytest.mark.parametrize(("pair", "shift_pm"), [("01", -43.8), ("02", -41.1), ("04", -39.7)])
def test_hyperion_pairs(data, command, pair, shift_pm):
    files = [data / f"measured/hyperion/{pair}-{when}.txt" for when in ("before", "after")]
    result = json.loads(command("estimate", *files, "--json").stdout)
    assert 1e3 * result["shift_nm"] == pytest.approx(shift_pm, abs=5)


def test_it_runs_without_extras_and_names_the_missing_ones(command):
    rows = [json.loads(line) for line in command("demo", "--json").stdout.splitlines()]
    assert [row["truth"] for row in rows] == pytest.approx([253.5, 93, 3291], abs=0.1)
    assert [row["ours"] for row in rows] == pytest.approx([row["truth"] for row in rows], abs=2)
    assert "plot extra" in command("demo", "--plot", "a.png").stderr
    command("simulate", "-o", "a.csv")
    assert (
        "dask extra" in command("estimate", "a.csv", "a.csv", "--scheduler", "127.0.0.1:1").stderr
    )
