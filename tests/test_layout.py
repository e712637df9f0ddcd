"""The package's parts keep to themselves. The order of its layers is checked by `lint-imports`."""

import ast
import re
import subprocess
import sys
from pathlib import Path

import pytest

import fbgstrain

PACKAGE = Path(fbgstrain.__file__).parent
TREES = {
    path.relative_to(PACKAGE).as_posix(): ast.parse(path.read_text("utf-8"))
    for path in sorted(PACKAGE.rglob("*.py"))
}
SHARED_PRIVATE_MODULES = {"_core", "_util", "_released", "_columns", "_coupled_modes"}
# These begin with an underscore, but they are the public interface of a named tuple.
NAMED_TUPLE = {"_asdict", "_fields", "_make", "_replace"}
SQL = re.compile(
    r"\b(SELECT\s|INSERT (OR \w+ )?INTO|UPDATE \w+ SET|DELETE FROM|PRAGMA\s|BEGIN IMMEDIATE"
    r"|(CREATE|DROP|ALTER) (TABLE|VIEW|INDEX))"
)


def test_the_backend_loads_nothing_for_files_instruments_recording_or_monitoring():
    code = "import sys, fbgstrain.backend; print(*sys.modules)"
    loaded = set(subprocess.check_output([sys.executable, "-c", code], text=True).split())
    assert "fbgstrain.backend" in loaded
    parts = {f"fbgstrain.{name}" for name in ("files", "instruments", "recording", "monitoring")}
    assert not loaded & (parts | {"sqlite3", "socket", "tqdm"})


def is_private(name):
    return name.startswith("_") and not name.endswith("__") and name not in SHARED_PRIVATE_MODULES


def defined(tree):
    """Yield the functions, classes, variables and attributes of `self` that a module defines."""
    for node in ast.walk(tree):
        match node:
            case ast.FunctionDef(name) | ast.AsyncFunctionDef(name) | ast.ClassDef(name):
                yield name
            case ast.Name(name, ast.Store()) | ast.Attribute(ast.Name("self"), name, ast.Store()):
                yield name


def trespasses(trees):
    """Yield each use of a private name in a module other than the one that defines it."""
    names = {path: set(filter(is_private, defined(tree))) for path, tree in trees.items()}
    everywhere = set().union(*names.values())
    for path, tree in trees.items():
        foreign = everywhere - names[path] - NAMED_TUPLE
        for node in ast.walk(tree):
            match node:
                case ast.ImportFrom(module, aliases, level) if level:
                    imported = [*(module or "").split("."), *(alias.name for alias in aliases)]
                    yield from (f"{path}: {name}" for name in imported if is_private(name))
                case ast.Attribute(_, name) | ast.Call(
                    ast.Name("getattr" | "setattr"), [_, ast.Constant(name), *_]
                ) if name in foreign:
                    yield f"{path}: {name}"


@pytest.mark.parametrize(
    "code", ["from .a import _x", "a._x", "a.b._x = 1", "getattr(a, '_x')", "from ._x import y"]
)
def test_a_use_of_a_private_name_is_found(code):
    assert list(trespasses({"a": ast.parse("_x = 1"), "b": ast.parse(code)})) == ["b: _x"]


def test_no_module_uses_the_private_names_of_another():
    assert sorted(set(trespasses(TREES))) == []


def test_modules_take_only_submodules_from_the_top_of_the_package():
    """A public name at the top hides its layer, so importing it could go round the layers."""
    submodules = {path.name.partition(".")[0] for path in PACKAGE.iterdir()}
    taken = [
        (path, alias.name)
        for path, tree in TREES.items()
        for node in ast.walk(tree)
        if isinstance(node, ast.ImportFrom)
        and (node.module, node.level) in {(None, path.count("/") + 1), ("fbgstrain", 0)}
        for alias in node.names
    ]
    assert taken
    assert [(path, name) for path, name in taken if name not in submodules] == []


def has_sql(node):
    match node:
        case ast.alias(name) | ast.ImportFrom(str(name)):
            return name.partition(".")[0] == "sqlite3"
        case ast.Constant(str(text)):
            return text == "sqlite3" or bool(SQL.search(text))
    return False


def test_only_the_recording_package_has_sql():
    paths = [path for path, tree in TREES.items() if any(map(has_sql, ast.walk(tree)))]
    assert {path.partition("/")[0] for path in paths} == {"recording"}, paths
