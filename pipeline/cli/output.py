"""Printing results: JSON, CSV, or a table for people."""

from __future__ import annotations

import json
import math
import re
from datetime import date
from decimal import Decimal
from typing import TYPE_CHECKING, Any

from pipeline.progress import log
from pipeline.warehouse.home import Home

if TYPE_CHECKING:
    import polars as pl

_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f]")


def as_json(value: Any) -> None:
    print(json.dumps(_jsonable(value), indent=1))


def _jsonable(value: Any) -> Any:
    if isinstance(value, dict):
        return {str(key): _jsonable(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_jsonable(each) for each in value]
    if isinstance(value, Decimal):
        return int(value) if value == int(value) else float(value)
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, date):
        return value.isoformat()
    return value if value is None or isinstance(value, int) else str(value)


def cell(value: Any) -> str:
    """Text from a feed must not be able to steer the terminal."""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return f"{value:.6f}".rstrip("0").rstrip(".")
    if isinstance(value, dict):
        return ", ".join(f"{cell(each)} {key}" for key, each in value.items())
    if isinstance(value, list):
        return ", ".join(map(cell, value))
    return "" if value is None else _CONTROL.sub(" ", str(value))


def table(rows: list[dict[str, Any]]) -> None:
    """Never wrapped or cut, so that it can be piped."""
    if not rows:
        print("No rows.")
        return
    lines = [list(rows[0]), *([cell(value) for value in row.values()] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    numeric = [any(type(row[name]) in (int, float, Decimal) for row in rows) for name in rows[0]]
    for line in lines:
        cells = zip(line, widths, numeric, strict=True)
        print("  ".join(t.rjust(w) if right else t.ljust(w) for t, w, right in cells).rstrip())


def frame(home: Home, rows: pl.DataFrame, json: bool, csv: bool) -> None:
    from pipeline.reports import exports

    label(home, for_people=not (json or csv))
    if json:
        as_json(rows.to_dicts())
    elif csv:
        print(exports.to_csv(rows), end="")
    else:
        table(rows.to_dicts())


def figures(home: Home, values: dict[str, Any], json: bool) -> None:
    """Single values first, then each list of rows as a table."""
    if json:
        as_json(values | {"simulated": home.simulated})
        return
    label(home)
    lists = {
        k: v for k, v in values.items() if isinstance(v, list) and v and isinstance(v[0], dict)
    }
    for name, value in values.items():
        for key, each in value.items() if name == "sizing" else [(name, value)]:
            if name not in lists and cell(each):
                print(f"{key:<20} {cell(each)}")
    for name, rows in lists.items():
        print(f"\n{name}:")
        table(rows)


def label(home: Home, *, for_people: bool = True) -> None:
    if home.simulated:
        (print if for_people else log.info)("Simulated data.")
