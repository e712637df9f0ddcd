"""`fbgstrain demo`."""

import pytest

from tests.cli.scans import is_picture, objects


def test_demo(cli):
    rows = objects(cli("demo --json --plot demo.png"))
    assert [row["ours"] for row in rows] == pytest.approx([253.5, 93, 3291], abs=2)
    assert all(abs(row["peak"] - row["truth"]) > 30 for row in rows)
    assert is_picture("demo.png")
