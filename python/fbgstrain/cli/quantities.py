"""How the commands show the values of a sensor file's sensors and formulas."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from ..results.flags import describe
from ..results.quantities import CELSIUS, STRAIN, Quantity
from .output import Number, in_table

# A table's decimals for the units whose noise is known. Other units get six significant digits.
_DECIMALS = {STRAIN: 1, CELSIUS: 2}


def heading_of(name: str, unit: str) -> str:
    return f"{name} ({unit})" if unit else name


def fields(quantity: Quantity, prefix: str = "") -> dict[str, Any]:
    """Return the fields that a quantity adds to a row of JSON or CSV."""
    names = "value", "value_uncertainty", "unit", "value_reliable"
    return {prefix + name: own for name, own in zip(names, vars(quantity).values(), strict=True)}


def shown_value(quantity: Quantity) -> Number:
    """Return a quantity's value for a table."""
    value, decimals = quantity.value, _DECIMALS.get(quantity.unit)
    if not math.isfinite(value):
        return Number("-")
    return Number(f"{round(value, decimals) + 0.0:.{decimals}f}" if decimals else f"{value:.6g}")


def remarks(flags: Sequence[str], reliable: bool) -> str:
    """Describe a quantity's flags. A formula has none, but it may be unreliable all the same."""
    text = describe(flags)
    if reliable or text.startswith("WARNING"):
        return text
    return "; ".join(filter(None, ["WARNING: unreliable", text]))


def table_columns(units: Sequence[str]) -> dict[str, int]:
    """Return the columns and widths in which a table shows the rows of `rows_of`."""
    return {"value": 11, "uncertainty": 0, "unit": max(map(len, units))}


def rows_of(
    gratings: Mapping[str, Mapping[str, Any]],
    quantities: Mapping[str, Quantity],
    shared: Sequence[str],
    style: str | None,
) -> Iterator[dict[str, Any]]:
    """Add the quantities to the rows of one sweep's `gratings`, and yield a row for each formula.

    A formula's row has the sweep's `shared` fields. The fields that only a grating has are empty.
    """
    first = next(iter(gratings.values()))
    empty = {key: math.nan if isinstance(own, float) else None for key, own in first.items()}
    empty |= {key: first[key] for key in shared}
    for name, own in quantities.items():
        formula = {"sensor": name, "flags": (), "reliable": own.reliable}
        row = {**(gratings.get(name) or empty | formula), **fields(own)}
        if style is None:
            sigma = f"{float(f'{own.uncertainty:.2g}'):g}" if own.uncertainty >= 0 else "-"
            row |= {"value": shown_value(own), "uncertainty": Number(sigma)}
            row["flags"] = remarks(in_table(row["flags"]), own.reliable)
        yield row
