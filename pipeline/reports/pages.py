"""Rendering the templates. Every value is escaped unless a template says otherwise."""

import json
import shlex
from collections.abc import Callable
from datetime import date
from functools import cache
from importlib import resources
from typing import Any

import jinja2

from pipeline import rio, words
from pipeline.origin import Origin
from pipeline.warehouse import stops
from pipeline.warehouse.home import Home


@cache
def _templates() -> jinja2.Environment:
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("pipeline.reports"),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=lambda value: "" if value is None else value,
    )
    templates.policies["json.dumps_function"] = json.dumps
    templates.policies["json.dumps_kwargs"] = {"default": str, "separators": (",", ":")}
    filters: dict[str, Callable[..., str]] = {
        "n": lambda value: f"{value:,.0f}",
        "pct": words.percent,
        "duration": words.duration,
        "counted": words.counted,
        "day_ranges": words.day_ranges,
        "quoted": shlex.quote,
    }
    templates.filters |= {name: _blank_for_none(each) for name, each in filters.items()}
    return templates


def _blank_for_none(function: Callable[..., str]) -> Callable[..., str]:
    return lambda value, *more: "" if value is None else function(value, *more)


def has_day(home: Home, day: date) -> bool:
    return (home.reports / str(day) / "index.html").exists()


def render(home: Home, template: str, **values: Any) -> str:
    return (
        _templates()
        .get_template(f"{template}.html")
        .render(
            data_origin=home.origin,
            credit=_credit(home),
            **values,
        )
    )


def plotly_js() -> str:
    return (resources.files("plotly") / "package_data" / "plotly.min.js").read_text(
        encoding="utf-8"
    )


def _credit(home: Home) -> str:
    if home.origin is Origin.SIMULATED:
        return "simulated; the city is made up"
    place = stops.middle(home)
    in_rio = rio.holds(*place) if place else home.feed_url == rio.FEED_URL
    credit = home.settings.credit or (rio.CREDIT if in_rio else "the city's transit operator")
    credit = credit.rstrip(".")
    return f"the timetable of {credit}" if home.origin is Origin.TIMETABLE else credit
