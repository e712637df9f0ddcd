"""Every public name has a full docstring, whose example runs, and a readable signature."""

import doctest
import importlib
import inspect
import pydoc
import re

import pytest

MODULES = [
    "",
    ".backend",
    ".fem",
    ".files",
    ".jax",
    ".torch",
    ".compat.opticomlib",
    ".compat.simplus",
    ".compat.sax",
]


def public():
    found = {}
    for module in (importlib.import_module(f"fbgstrain{name}") for name in MODULES):
        for name in module.__all__:
            if callable(value := getattr(module, name)):
                found.setdefault(value, f"{module.__name__}.{name}")
    return [pytest.param(value, id=name) for value, name in found.items()]


def is_error(value):
    return inspect.isclass(value) and issubclass(value, Exception)


def methods(value):
    own = vars(value) if inspect.isclass(value) else ()
    members = (getattr(value, name) for name in own if not name.startswith("_"))
    return [each for each in members if inspect.isroutine(each) or isinstance(each, property)]


def assert_described(value):
    text = value.__doc__ or ""
    assert text, value
    if isinstance(value, property) or is_error(value):
        return
    signature = inspect.signature(value)
    names = [name for name in signature.parameters if name != "self" and not name.startswith("_")]
    assert [name for name in names if not re.search(rf"^ +\**{name}:", text, re.M)] == [], value
    if not inspect.isclass(value) and signature.return_annotation not in (None, "None"):
        assert re.search(r"^ +(Returns|Yields):$", text, re.M), value


@pytest.mark.parametrize("value", public())
def test_arguments_and_results_are_described(value):
    for each in (value, *methods(value)):
        assert_described(each)
    assert (
        inspect.isclass(value)
        or "Raises:" in value.__doc__
        or not inspect.signature(value).parameters
    )


@pytest.mark.parametrize("value", public())
def test_the_examples_print_what_they_say(value, tmp_path, monkeypatch):
    if (library := value.__module__.rpartition(".")[2]) in ("torch", "sax"):
        pytest.importorskip(library, reason=f"make test-{library} runs this example")
    monkeypatch.chdir(tmp_path)
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    for example in doctest.DocTestFinder().find(value, globs={}):
        runner.run(example)
    assert runner.failures == 0
    assert runner.tries or is_error(value)


@pytest.mark.parametrize("value", public())
def test_help_shows_no_expanded_type_alias(value):
    text = pydoc.render_doc(value, renderer=pydoc.plaintext)
    assert re.findall(r"_SupportsArray|_NestedSequence|numpy\.dtype\[", text) == []
