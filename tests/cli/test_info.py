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


def test_a_file_with_pixel_numbers_asks_for_the_axis_by_its_flags(cli):
    lines = (f"{pixel},{level:.5e}\n" for pixel, level in enumerate(power(0)))
    Path("pixels.csv").write_text("Pixel,Power\n" + "".join(lines))
    assert "set --start-nm and --step-nm" in cli("info pixels.csv", code=1).err
