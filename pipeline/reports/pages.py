"""Rendering the templates. Every value is escaped unless a template says otherwise."""

import json
import shlex
from collections.abc import Callable
from datetime import date
from functools import cache
from importlib import resources
from pathlib import Path
from typing import Any

import jinja2

from pipeline import days, rio, words
from pipeline.origin import Origin
from pipeline.warehouse import stops
from pipeline.warehouse.home import Home, once_per_snapshot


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
        "amount": words.amount,
        "distance": words.distance,
        "counted": words.counted,
        "day_ranges": words.day_ranges,
        "quoted": shlex.quote,
    }
    templates.filters |= {name: _blank_for_none(each) for name, each in filters.items()}
    return templates


def _blank_for_none(function: Callable[..., str]) -> Callable[..., str]:
    return lambda value, *more: "" if value is None else function(value, *more)


def of_day(home: Home, day: date) -> Path:
    """Return the path of a day's page."""
    return home.reports / str(day) / "index.html"


def has_day(home: Home, day: date) -> bool:
    return of_day(home, day).exists()


def written_at(home: Home) -> str:
    """Return the sentence with which a page says when it was written."""
    zone = home.settings.timezone
    return f"This page was written at {words.local(days.now(), zone)} ({zone})."


def render(home: Home, template: str, **values: Any) -> str:
    """Fill a template, with the data's credit and the time of writing."""
    return (
        _templates()
        .get_template(f"{template}.html")
        .render(
            data_origin=home.origin,
            credit=credit_of(home),
            written_at=written_at(home),
            **values,
        )
    )


def logged_out(login: str) -> str:
    """Return the page for a visitor who is not logged in. It says nothing about the home."""
    return _templates().get_template("logged_out.html").render(login=login)


def as_served(page: str) -> str:
    """Return a report with the links that lead somewhere only in Airflow."""
    return page.replace("<a data-served-href=", "<a href=")


def plotly_js() -> str:
    """Return Plotly's script, which pages include so that they need no network."""
    return (resources.files("plotly") / "package_data" / "plotly.min.js").read_text(
        encoding="utf-8"
    )


@once_per_snapshot
def credit_of(home: Home) -> str:
    """Return the credit that the home's data requires."""
    if home.origin is Origin.SIMULATED:
        return "simulated; the city is made up"
    place = stops.middle(home)
    in_rio = rio.holds(*place) if place else home.feed_url == rio.FEED_URL
    credit = home.settings.credit or (rio.CREDIT if in_rio else "the city's transit operator")
    credit = credit.rstrip(".")
    return f"the timetable of {credit}" if home.origin is Origin.TIMETABLE else credit
