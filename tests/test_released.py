"""What the first release could import."""

import importlib

import pytest

MODULES = """
archive backend cli cli.bench cli.demo cli.estimate cli.info cli.inputs cli.monitor cli.output
cli.simulate cli.watching compat compat.opticomlib compat.simplus errors estimation
estimation.paper estimation.results estimation.sensors estimation.workflow fem fem.fibre
fem.material fem.path fem.reading files files.arrays files.cells files.columns files.enlight
files.folders files.header files.limits files.reading files.recording files.rows files.source
files.table files.units files.writing grating measurement monitor plots profiles simulation
spectrum
"""


@pytest.mark.parametrize("name", MODULES.split())
def test_module_imports(name):
    assert importlib.import_module(f"fbgstrain.{name}").__doc__
