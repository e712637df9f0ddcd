"""`fbgstrain info`."""

from pathlib import Path

import pytest

from tests.cli.scans import GRID, objects, power


def test_info(cli):
    (facts,) = objects(cli("info zero.csv --json"))
    assert (facts["points"], facts["scale"]) == (len(GRID), "linear")
    assert [g["bragg_nm"] for g in facts["gratings"]] == pytest.approx([1540, 1550], abs=0.002)
    Path("dip.csv").write_text(
        "".join(f"{nm:.3f},{1 - p:.5f}\n" for nm, p in zip(GRID, power(0), strict=True))
    )
    assert "transmission dip" in cli("info dip.csv").out
