"""Show how a file is read, and which gratings it has."""

import argparse

from ..errors import NoGratingError
from ..files import describe
from ..monitoring import Monitor
from . import inputs, output

_SHOWN = ("name", "bragg_nm", "width_nm", "lobe_period_nm", "reflectivity", "flags")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file")
    inputs.add_reading(parser)
    output.add_style(parser, with_csv=False)


def run(arguments: argparse.Namespace) -> int:
    found = describe(arguments.file, **inputs.reading(arguments))
    spectrum, facts = found.spectrum, {"file": arguments.file} | vars(found)
    del facts["spectrum"]
    grid, top = spectrum.wavelength_nm, spectrum.power.argmax()
    facts |= {
        "points": len(grid),
        "first_nm": grid[0],
        "last_nm": grid[-1],
        "maximum_nm": grid[top],
    }
    facts["maximum"] = (spectrum.power_db if found.scale == "db" else spectrum.power)[top]
    gratings, why_none = [], None
    try:
        monitor = Monitor(spectrum, descending=False)
        flags = monitor.update(spectrum).flags
        gratings = [vars(s) | {"flags": f} for s, f in zip(monitor.sensors, flags, strict=True)]
    except NoGratingError as error:
        why_none = str(error).partition(": ")[2]

    if arguments.style:
        output.print_json(facts | {"gratings": gratings, "why_no_gratings": why_none})
        return 0
    for name, value in (facts | {"gratings": len(gratings) or f"none: {why_none}"}).items():
        text = ", ".join(value) if isinstance(value, tuple) else value
        print(
            f"{name:<11}", output.printable(f"{text:.8g}" if isinstance(text, float) else str(text))
        )
    rows = output.Rows(None, dict.fromkeys(_SHOWN, 9))
    for grating in gratings:
        rows.write(grating)
    return 0
