"""Every module, name, flag and route of the releases is still there, and is called the same way."""

import inspect
import json
import re
from importlib import import_module
from urllib.error import HTTPError

import pytest

from tests.cases.viewer_driver import fetch, picture, until, viewer
from tests.released import snapshot
from tests.released.snapshot import RELEASES, stored

# The second release corrected this wrong default of the first, so no package can match both.
CORRECTED = {"thermo_optic_per_k=8.3e-06": "thermo_optic_per_k=5.6150000000000005e-06"}


def lines(name):
    """Return the lines of this file in all the releases, without repeats."""
    return sorted({line for release in RELEASES for line in stored(release, name).splitlines()})


def parameters(text):
    return list(inspect.signature(eval(f"lambda {text[1:-1]}: None")).parameters.values())


def is_compatible(old, new):
    """Tell whether `new` is `old` with, at most, optional parameters that displace no others.

    A parameter that was required may also have gained a default.
    """
    old, new = parameters(old), parameters(new)
    if old and old[-1].name.startswith("_") and old[-1] not in new:
        old.pop()  # A private last field was never for callers.
    required = {p.name for p in old if p.default is p.empty}
    new = [p.replace(default=p.empty) if p.name in required else p for p in new]
    positional = [p for p in old if p.kind < p.KEYWORD_ONLY]
    added = [p for p in new if p not in old]
    return (
        [p for p in new if p in old] == old
        and new[: len(positional)] == positional
        and all(p.default is not p.empty or p.kind == p.VAR_KEYWORD for p in added)
    )


@pytest.mark.parametrize(
    ("new", "expected"),
    [
        ("(a, b=1, *, c=2)", True),
        ("(a, b=1, d=0, *, e=0, c=2)", True),
        ("(a=0, b=1, *, c=2)", True),
        ("(a, b, *, c=2)", False),
        ("(x, b=1, *, c=2)", False),
        ("(a, b=3, *, c=2)", False),
        ("(a, *, b=1, c=2)", False),
        ("(a, d=0, b=1, *, c=2)", False),
        ("(a, b=1, *, c=2, d)", False),
        ("(a, b=1)", False),
    ],
)
def test_the_comparison_of_signatures(new, expected):
    assert is_compatible("(a, b=1, *, c=2)", new) == expected


def test_both_releases_are_stored():
    assert {"e93e1e9", "d19bbf0"} <= set(RELEASES)


@pytest.mark.parametrize("name", lines("modules.txt"))
def test_module(name):
    assert import_module(name).__doc__


@pytest.mark.parametrize("line", lines("names.txt"), ids=lambda line: line.partition("(")[0])
def test_name(line):
    for wrong, right in CORRECTED.items():
        line = line.replace(wrong, right)
    module, name, member, old = re.fullmatch(r"([\w.]+):(\w+)\.?(\w*)(.*)", line).groups()
    value = getattr(import_module(module), name)
    new = snapshot.members(value)[member] if member else snapshot.signature(value)
    assert bool(new) == bool(old), "it has changed between a value and something to call"
    assert not old or is_compatible(old, new), f"{old} has become {new}"


@pytest.fixture(scope="module")
def arguments():
    return snapshot.arguments()


@pytest.mark.parametrize("line", lines("commands.txt"), ids=lambda line: line.partition("\t")[0])
def test_argument(line, arguments):
    name, facts = line.split("\t")
    old, new = json.loads(facts), arguments[name]
    assert (new.get("nargs"), new.get("default")) == (old.get("nargs"), old.get("default"))
    assert "required" in old or "required" not in new
    if "choices" in new:
        assert "choices" in old
        assert set(old["choices"]) <= set(new["choices"])


@pytest.mark.parametrize("release", RELEASES)
def test_no_command_has_gained_a_required_argument(release, arguments):
    old = {line.partition("\t")[0] for line in stored(release, "commands.txt").splitlines()}
    commands = {name.split()[0] for name in old}
    required = {name for name, facts in arguments.items() if "required" in facts}
    assert {name for name in required if name.split()[0] in commands} <= old


def test_the_viewers_routes(tmp_path, monkeypatch):
    def status(route):
        method, path = route.split()
        try:
            fetch(process.url + path[1:], {} if method == "POST" else None)
        except HTTPError as error:
            return error.code
        return 200

    monkeypatch.chdir(tmp_path)
    routes = lines("routes.txt")
    with viewer() as process:
        until(lambda: picture(process.url).get("read"))
        found = {route: status(route) for route in routes}
    # This route exists too, but it refuses a request that has no settings in it.
    assert found == dict.fromkeys(routes, 200) | {"POST /do/configure": 400}
