"""Times the standard job with pytest-benchmark, whose table gives the ratios.

Usage: `pytest benches`
"""

import numpy as np
import pytest

from benches.peers import CONTENDERS
from fbgstrain.workflows.standard_job import new_profiles


@pytest.mark.parametrize(
    ("name", "rounds"), [("NumPy loop", 15), ("direct", 1000), ("auto", 10_000)]
)
def test_standard_job(benchmark: object, name: str, rounds: int) -> None:
    random, contender = np.random.default_rng(0), CONTENDERS[name](1)
    profiles = iter(new_profiles(random, rounds + 1))
    benchmark.pedantic(contender, setup=lambda: ((next(profiles),), {}), rounds=rounds)
    last = next(profiles)
    assert contender(last) == pytest.approx(CONTENDERS["NumPy loop"](1)(last), abs=1e-9)
