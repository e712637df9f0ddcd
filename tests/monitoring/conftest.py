import pytest

from tests.monitoring.fibres import Array


@pytest.fixture
def array():
    return Array()
