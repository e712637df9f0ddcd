import os
import signal
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from fbgstrain import _core
from tests.tracking.fibres import Array

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

# A shell's background job inherits an ignored SIGINT, and the tests of Ctrl-C would never end.
signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(scope="session")
def data():
    """The folder of real exports (`measured/`) and other tools' outputs (`peers/`)."""
    folder = os.environ.get("FBGSTRAIN_TEST_DATA")
    if not folder:
        pytest.skip("FBGSTRAIN_TEST_DATA is unset; the real files are not part of the project")
    return Path(folder).resolve()


@pytest.fixture(params=_core.machine()[1])
def simd_level(request):
    """Runs a test on every instruction set that this processor has."""
    before = _core.machine()[0]
    _core.set_simd_level(request.param)
    yield request.param
    _core.set_simd_level(before)


@pytest.fixture
def array():
    """A simulated fibre with four identical gratings, 5 nm apart."""
    return Array()
