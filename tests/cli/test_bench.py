"""`fbgstrain bench`."""

import pytest

import fbgstrain as fs
from tests.cli.scans import objects


def test_bench_reports_ratios(cli):
    (report,) = objects(cli("bench --json --seconds 0.01"))
    baseline, *engines = report["results"]
    assert report["simd"] == fs.backend.simd_level()
    assert report["difference"] < 1e-9
    for engine in engines:
        assert engine["ratio_to_numpy"] == pytest.approx(
            baseline["microseconds"] / engine["microseconds"]
        )
