"""Printing results: JSON and CSV as they are, and text in plain words and human units."""

from __future__ import annotations

import json
import math
import re
from collections.abc import Callable, Sequence
from dataclasses import is_dataclass
from datetime import date
from decimal import Decimal
from typing import TYPE_CHECKING, Any

from pipeline import words
from pipeline.config.options import warn_of_no_effect
from pipeline.origin import Origin
from pipeline.progress import log
from pipeline.radio import Radio
from pipeline.warehouse.home import Home

if TYPE_CHECKING:
    import polars as pl

_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f]")
_SHARE = re.compile(r"(^|_)(share|gap|uptime|gain)(_|$)(?!s$)")


def as_json(value: Any) -> None:
    """Print a value as JSON. It may hold frames, dataclasses and dates."""
    print(json.dumps(_jsonable(value), indent=1))


def _jsonable(value: Any) -> Any:
    if hasattr(value, "to_dicts"):
        return _jsonable(value.to_dicts())
    if isinstance(value, dict) or is_dataclass(value):
        return {str(key): _jsonable(each) for key, each in keys_of(value).items()}
    if isinstance(value, list | tuple):
        return [_jsonable(each) for each in value]
    if isinstance(value, Decimal):
        return int(value) if value == int(value) else float(value)
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, date):
        return value.isoformat()
    return value if value is None or isinstance(value, int) else str(value)


def keys_of(value: Any) -> dict[str, Any]:
    """Return a dict or a dataclass by its JSON keys. An origin and a radio give their own."""
    keys: dict[str, Any] = {}
    for name, each in _fields(value).items():
        if isinstance(each, Origin | Radio):
            keys |= each.as_keys()
        else:
            keys[name] = each
    return keys


def _fields(value: Any) -> dict[str, Any]:
    return value if isinstance(value, dict) else vars(value)


def cell(value: Any) -> str:
    """Return a value as text. Text from a feed must not be able to steer the terminal."""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return f"{value:.6f}".rstrip("0").rstrip(".")
    if isinstance(value, dict):
        return ", ".join(f"{cell(each)} {key}" for key, each in value.items())
    if isinstance(value, list):
        return ", ".join(map(cell, value))
    return "" if value is None else _CONTROL.sub(" ", str(value))


def _in_human_units(name: str, value: Any) -> str:
    """Return a value as text, in the unit that its column's name implies."""
    if name == "range_m" and value:
        return words.metres(*value)
    if (
        isinstance(value, bool)
        or not isinstance(value, int | float | Decimal)
        or name in ("lat", "lon")
    ):
        return cell(value)
    if name.endswith("_s"):
        return words.duration(float(value))
    if name.endswith("_m"):
        return f"{value:,.0f} m"
    if name.endswith("cost"):
        return words.amount(float(value))
    if _SHARE.search(name):
        return words.percent(float(value), 2)
    return f"{value:,}" if isinstance(value, int) else f"{value:,.{2 if -1 < value < 1 else 1}f}"


def table(rows: list[dict[str, Any]], *, raw: bool = False) -> None:
    """Print rows, never wrapped or cut, so that they can be piped. `raw` keeps names and units."""
    if not rows:
        print("No rows.")
        return
    lines = [
        [
            name if raw else name.removesuffix("_s").removesuffix("_m").replace("_", " ")
            for name in rows[0]
        ]
    ]
    lines += [
        [cell(v) if raw else _in_human_units(name, v) for name, v in row.items()] for row in rows
    ]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    numeric = [any(type(row[name]) in (int, float, Decimal) for row in rows) for name in rows[0]]
    for line in lines:
        cells = zip(line, widths, numeric, strict=True)
        print("  ".join(t.rjust(w) if right else t.ljust(w) for t, w, right in cells).rstrip())


def section(title: str, rows: Sequence[Any] | None, columns: list[str] | None = None) -> None:
    """Print a titled table of dicts or dataclasses, without the columns that are empty."""
    if rows:
        print(f"\n{title}:")
        fields = [keys_of(row) for row in rows]
        shown = [name for name in columns or fields[0] if any(cell(row[name]) for row in fields)]
        table([{name: row[name] for name in shown} for row in fields])


def frame(home: Home, rows: pl.DataFrame, json: bool, csv: bool, *, raw: bool = False) -> None:
    """Print a frame as a table, as JSON or as CSV."""
    from pipeline.reports import exports

    label(home.origin, log.info if json or csv else print)
    if json and csv:
        warn_of_no_effect("--csv", "--json is printed in its place.")
    if json:
        as_json(rows)
    elif csv:
        print(exports.to_csv(rows), end="")
    else:
        table(rows.to_dicts(), raw=raw)


def result(value: Any, json: bool, *text: str, hide: Sequence[str] = ()) -> None:
    """Print a dict or dataclass that has an `origin` as JSON, or else these lines of text."""
    values = _fields(value)
    if json:
        as_json({key: each for key, each in values.items() if key not in hide})
        return
    label(values["origin"])
    for line in text:
        print(cell(line))


def label(origin: Origin, say: Callable[[str], None] = print) -> None:
    """Say that the data is simulated or comes from a timetable, if it does."""
    if origin.label:
        say(f"{origin.label.capitalize()}.")
