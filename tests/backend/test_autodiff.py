"""The modules for JAX and PyTorch can be imported without those libraries."""

import importlib
import sys

import pytest

import fbgstrain as fs


@pytest.mark.parametrize("library", ["jax", "torch"])
def test_a_missing_library_gives_the_install_command(library, monkeypatch):
    monkeypatch.setitem(sys.modules, library, None)
    module = importlib.reload(importlib.import_module(f"fbgstrain.{library}"))
    with pytest.raises(fs.InputError, match=rf"pip install .*\[{library}\]"):
        module.reflection([1550.0], [1550.0], 100, 10)
