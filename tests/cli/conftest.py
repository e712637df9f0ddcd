from pathlib import Path

import pytest

from fbgstrain.cli import main
from tests.cli.scans import text


@pytest.fixture(autouse=True)
def _workspace(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("scans").mkdir()
    for name, strain in (("zero.csv", 0), ("scans/s2.csv", 200), ("scans/s10.csv", 1000)):
        Path(name).write_text(text(strain))


@pytest.fixture
def cli(capsys):
    def run(words, *more, code=0):
        assert main([*words.split(), *more]) == code
        return capsys.readouterr()

    return run
