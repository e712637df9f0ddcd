"""Writes down what a release offers, in a folder beside this script.

Check the release out and build its core. Then run this with the release's package on the path:

    PYTHONPATH=CHECKOUT/python python tests/released/snapshot.py CHECKOUT COMMIT

The tests describe today's package with the same functions, and compare the two descriptions.
"""

import argparse
import ast
import dataclasses
import inspect
import json
import os
import pickle
import re
import sys
import tempfile
from importlib import import_module
from pathlib import Path
from unittest.mock import patch

import numpy as np

import fbgstrain as fs

HERE = Path(__file__).resolve().parent
RELEASES = sorted(path.parent.name for path in HERE.glob("*/names.txt"))
PROTOCOLS = {"__call__", "__enter__", "__exit__", "__getitem__", "__iter__", "__len__", "__next__"}

# The pickles come from this grating, which is read at this strain.
GRID_NM = 1548 + 0.01 * np.arange(450)
GRATING = {"bragg_nm": 1550, "length_mm": 10, "reflectivity": 0.3}
MICROSTRAIN = 300


def stored(release, name):
    return (HERE / release / name).read_text("utf-8")


def modules():
    """Return every public module, including the old paths that the package keeps as aliases."""
    package = Path(fs.__file__).parent
    for path in package.rglob("*.py"):
        parts = path.relative_to(package).with_suffix("").parts
        if "__main__" not in parts:
            import_module(".".join(["fbgstrain", *parts]).removesuffix(".__init__"))
    return sorted(name for name in sys.modules if re.fullmatch(r"fbgstrain(\.[a-z]\w*)*", name))


def literal(value):
    """Return the value if Python can read its text back, and otherwise its text."""
    try:
        return ast.literal_eval(repr(value))
    except (SyntaxError, ValueError):
        return re.sub(r" at 0x\w+", "", repr(value))


def signature(value):
    """Return the signature without annotations, or "" for a constant or an exception."""
    is_error = inspect.isclass(value) and issubclass(value, BaseException)
    if is_error or not (inspect.isclass(value) or inspect.isroutine(value)):
        return ""
    parameters = [
        p.replace(
            annotation=p.empty, default=p.empty if p.default is p.empty else literal(p.default)
        )
        for p in inspect.signature(value).parameters.values()
    ]
    return str(inspect.Signature(parameters))


def members(cls):
    """Return the signature of each public method, and "" for each property, field or attribute."""
    names = {f.name for f in dataclasses.fields(cls)} if dataclasses.is_dataclass(cls) else set()
    for base in cls.__mro__:
        if base.__module__.startswith("fbgstrain"):
            names |= set(vars(base))
            for node in ast.walk(ast.parse(inspect.getsource(base))):
                if isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store):
                    names |= {node.attr} if ast.unparse(node.value) == "self" else set()
    public = sorted(name for name in names if not name.startswith("_") or name in PROTOCOLS)
    return {name: signature(getattr(cls, name, None)) for name in public}


def names():
    """Yield a line for each public name. A class's members are listed under its first name."""
    seen = set()
    for module in modules():
        for name in sorted(getattr(sys.modules[module], "__all__", ())):
            value = getattr(sys.modules[module], name)
            yield f"{module}:{name}{signature(value)}"
            if inspect.isclass(value) and value not in seen:
                seen.add(value)
                yield from (f"{module}:{name}.{m}{text}" for m, text in members(value).items())


def arguments():
    """Return the facts of each command's arguments. A positional argument goes by its number."""
    with patch.object(argparse.ArgumentParser, "parse_args", autospec=True) as parse:
        parse.side_effect = StopIteration
        try:
            import_module("fbgstrain.cli").main([])
        except StopIteration:
            top = parse.call_args.args[0]
    (commands,) = top._get_positional_actions()
    found = {}
    for command, parser in {"fbgstrain": top, **commands.choices}.items():
        for action in parser._actions:
            facts = {
                "choices": action.choices and list(action.choices),
                "nargs": action.nargs,
                "default": None if action.default == argparse.SUPPRESS else action.default,
                "required": action.required or None,
            }
            facts = json.loads(json.dumps({k: v for k, v in facts.items() if v is not None}))
            for flag in action.option_strings or [parser._get_positional_actions().index(action)]:
                found[f"{command} {flag}"] = facts
    return found


def routes(checkout):
    """Yield the method and the path of each of the viewer's routes, if it has a viewer."""
    for server in checkout.glob("python/fbgstrain/viewer/server.py"):
        yield "GET /"
        for start, ends in re.findall(r'\(r"(/[\w/]*)\((\w[^()]*)\)", _', server.read_text()):
            method = "POST" if start == "/do/" else "GET"
            yield from (f"{method} {start}{end}" for end in ends.replace("\\", "").split("|"))


def programs(checkout):
    """Yield each example, and each page's blocks in one language, under a heading."""
    for path in sorted(checkout.glob("examples/*.py")):
        yield f"==> examples/{path.name}\n{path.read_text('utf-8')}"
    for page in [checkout / "README.md", *sorted(checkout.glob("docs/*.md"))]:
        for language in ("python", "bash"):
            pattern = rf"^```{language}\n(.*?)^```"
            if blocks := re.findall(pattern, page.read_text("utf-8"), re.M | re.S):
                yield f"==> {page.name} {language}\n" + "\n".join(blocks)


def scan(microstrain):
    clean = fs.simulate(fs.Grating(**GRATING), GRID_NM, strain=microstrain)
    return fs.measure(clean, noise=0.01, floor=3e-5, seed=microstrain)


def objects():
    reference, loaded = scan(0), scan(MICROSTRAIN)
    monitor = fs.Monitor(reference, windows={"beam": (1549, 1551)})
    np.save("loaded.npy", [GRID_NM, loaded.power])
    (record,) = fs.estimate_files(reference, ["loaded.npy"])
    readings, estimate = monitor.update(loaded), fs.estimate(reference, loaded)
    return monitor, readings, estimate, reference, fs.Grating(**GRATING), record


def main(checkout, commit):
    checkout, folder = Path(checkout).resolve(), HERE / commit
    if not Path(fs.__file__).resolve().is_relative_to(checkout):
        sys.exit(f"fbgstrain was imported from {fs.__file__}; set PYTHONPATH to {checkout}/python")
    folder.mkdir(exist_ok=True)
    files = {
        "modules.txt": modules(),
        "names.txt": names(),
        "commands.txt": (f"{name}\t{json.dumps(facts)}" for name, facts in arguments().items()),
        "routes.txt": routes(checkout),
        "programs.txt": programs(checkout),
    }
    for name, lines in files.items():
        (folder / name).write_text("".join(f"{line}\n" for line in lines), "utf-8")
    with tempfile.TemporaryDirectory() as scratch:
        os.chdir(scratch)
        for each in objects():
            (folder / f"{type(each).__name__}.pickle").write_bytes(pickle.dumps(each, protocol=4))
        os.chdir(folder)


if __name__ == "__main__":
    main(*sys.argv[1:])
