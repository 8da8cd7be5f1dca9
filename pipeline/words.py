"""Numbers as people say them: minutes, per cent and local times."""

import math
import string
from collections.abc import Callable
from datetime import date, datetime
from typing import Any

from pipeline import days


def duration(seconds: float) -> str:
    """Say 45 s, 30 min, 33.5 min or 2 h 10 min."""
    if seconds < 60:
        return f"{round(seconds, 1):g} s"
    if seconds < 7200:
        return f"{round(seconds / 60, 1):g} min"
    hours, minutes = divmod(round(seconds / 60), 60)
    return f"{hours:,} h {minutes} min" if minutes else f"{hours:,} h"


def percent(share: float, digits: int = 1) -> str:
    """Say 99.1%. A share that is not quite all is never rounded up to 100%."""
    if share < 1 and round(100 * share, digits) == 100:
        return f"{math.floor(share * 1e4) / 100:.2f}%"
    return f"{round(100 * share, digits) + 0:.{digits}f}%"


def goal_percent(share: float) -> str:
    """Say a share that somebody chose, without padding: 99% or 99.5%."""
    return f"{round(100 * share, 4):g}%"


def percent_at_most(share: float) -> str:
    """Say a share rounded down, so that it can be asked for as a goal. A tiny one stays above 0."""
    steps = 10**4 if share >= 1e-4 else 10**10
    return f"{100 * math.floor(share * steps) / steps:.8f}".rstrip("0").rstrip(".") + "%"


def amount(cost: float) -> str:
    """Say a cost, in whatever currency it is: 45,000 or 12.5."""
    return f"{cost:,.2f}".rstrip("0").rstrip(".")


def metres(low: float, high: float) -> str:
    """Say 300 m, or 100 to 300 m."""
    ends = dict.fromkeys(f"{end:,.0f}" if end >= 10 else f"{end:.2g}" for end in (low, high))
    return f"{' to '.join(ends)} m"


def distance(length_m: float) -> str:
    """Say 350 m, or 1.2 km."""
    return f"{length_m:.0f} m" if length_m < 999.5 else f"{length_m / 1000:,.1f} km"


def day_name(day: date, beside: date | None = None) -> str:
    """Say 7 July 2022, or only 7 July if it stands `beside` a day of the same year."""
    year = "" if beside and beside.year == day.year else f" {day.year}"
    return f"{day.day} {day:%B}{year}"


def counted(count: int, thing: str, things: str | None = None) -> str:
    """Say 1 sink, or 1,200 sinks."""
    return f"{count:,} {thing if count == 1 else things or thing + 's'}"


def listed(items: list[str], most: int) -> str:
    """Say "a, b and c", or "a, b and 3 more"."""
    more = [f"{len(items) - most:,} more"] if len(items) > most else []
    *others, last = items[:most] + more
    return f"{', '.join(others)} and {last}" if others else last


def clock(second: int, timezone: str, *, is_end: bool = False) -> str:
    """Say the local time of day of a second since 1970."""
    said = f"{datetime.fromtimestamp(second, days.zone(timezone)):%H:%M}"
    return "midnight" if said == "00:00" and is_end else said


def local(instant: datetime, timezone: str) -> str:
    """Say an instant in local time, to the minute."""
    return f"{instant.astimezone(days.zone(timezone)):%Y-%m-%d %H:%M}"


def day_ranges(listed: list[date]) -> str:
    """Say sorted days with each unbroken streak as a range."""
    streaks: list[list[date]] = []
    for day in listed:
        if streaks and day - streaks[-1][-1] == days.ONE_DAY:
            streaks[-1].append(day)
        else:
            streaks.append([day])
    return ", ".join(f"{each[0]} to {each[-1]}" if each[1:] else str(each[0]) for each in streaks)


def day_span(listed: list[date]) -> str:
    """Say one day, or how many sorted days there are and where they start and end."""
    if len(listed) == 1:
        return str(listed[0])
    return f"{counted(len(listed), 'day')} from {listed[0]} to {listed[-1]}"


def stop(stop_id: str, name: str | None) -> str:
    """Say "the stop 688 (Main Street)"."""
    name = (name or "").removesuffix(f"({stop_id})").strip()
    known_as = f" ({name})" if name and name != stop_id else ""
    return f"the stop {stop_id}{known_as}"


def cost(share: float, first_day: date | None, last_day: date | None) -> str:
    """Say a part of the data, and the days on which it was measured."""
    amount = "less than 0.1%" if share < 0.001 else f"about {percent(share)}"
    if not (first_day and last_day):
        return f"{amount} of the data"
    when = f"on {first_day}" if first_day == last_day else f"from {first_day} to {last_day}"
    return f"{amount} of the data, as measured {when}"


def to_rerun(listed: list[date]) -> str:
    """Say sorted days, and the command that runs them again."""
    span = f"{listed[0]} {listed[-1]}" if listed[1:] else listed[0]
    return f"{day_ranges(listed)}. Use `sinkdrift run {span}`."


class _Formatter(string.Formatter):
    def format_field(self, value: Any, format_spec: str) -> str:
        if value is None:
            return "unknown"
        special: dict[str, Callable[[float], str]] = {
            "duration": duration,
            "percent": percent,
            "goal": goal_percent,
        }
        return special[format_spec](value) if format_spec in special else format(value, format_spec)


def filled(template: str, values: dict[str, Any]) -> str:
    """Fill a template, which may also use `{name:duration}`, `:percent` and `:goal`."""
    return _Formatter().vformat(template, (), values)
