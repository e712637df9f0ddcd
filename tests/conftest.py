import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data():
    """The folder of real exports (`measured/`) and other tools' outputs (`peers/`)."""
    folder = os.environ.get("FBGSTRAIN_TEST_DATA")
    if not folder:
        pytest.skip("FBGSTRAIN_TEST_DATA is unset; the real files are not part of the project")
    return Path(folder).resolve()
