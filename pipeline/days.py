"""Calendar days in the city's time zone."""

from datetime import UTC, date, datetime, time, timedelta
from functools import cache
from importlib import resources
from zoneinfo import ZoneInfo

from pipeline.errors import SinkdriftError

ONE_DAY = timedelta(days=1)
DAY_S = 86_400
MAX_RANGE_DAYS = 3660


@cache
def zone(name: str) -> ZoneInfo:
    """Return a zone's rules from the tzdata package, the one source for cutting days.

    The system, Polars and DuckDB each carry rules of their own, which may be older.
    """
    with resources.files("tzdata").joinpath("zoneinfo", *name.split("/")).open("rb") as file:
        return ZoneInfo.from_file(file, key=name)


@cache
def zone_names() -> list[str]:
    """Return the names of all the time zones."""
    return (resources.files("tzdata") / "zones").read_text(encoding="utf-8").split()


def now() -> datetime:
    """Return the present instant. All code asks here, so that tests can set the clock."""
    return datetime.now(UTC)


def day_of(instant: datetime, timezone: str) -> date:
    """Return the local day on which an instant falls."""
    return instant.astimezone(zone(timezone)).date()


def start_of(day: date, timezone: str) -> datetime:
    """Return a day's first instant. Where the clocks skip midnight, that is 01:00."""
    return datetime.combine(day, time(), zone(timezone)).astimezone(UTC)


def bounds_s(day: date, timezone: str) -> tuple[int, int]:
    """Return the first second of a day and that of the next day, counted from 1970."""
    first = start_of(day, timezone)
    after = start_of(day + ONE_DAY, timezone)
    return int(first.timestamp()), int(after.timestamp())


def parse(given: date | str) -> date:
    """Return the day that a user gave, as a date or as YYYY-MM-DD."""
    if isinstance(given, date):
        return given.date() if isinstance(given, datetime) else given
    try:
        day = datetime.strptime(given, "%Y-%m-%d").date()
    except (TypeError, ValueError):
        raise SinkdriftError(f"{given!r} is not a date. Write it as YYYY-MM-DD.") from None
    if not 1970 < day.year < 3000:
        raise SinkdriftError(f"{given!r} is too far from now to have data. Check the year.")
    return day


def between(first: date | str, last: date | str | None) -> list[date]:
    """Return the days from the first to the last, including both."""
    first = parse(first)
    last = parse(last or first)
    if last < first:
        raise SinkdriftError(f"The range ends ({last}) before it starts ({first}). Swap the dates.")
    if (last - first).days >= MAX_RANGE_DAYS:
        raise SinkdriftError(f"A range holds at most {MAX_RANGE_DAYS:,} days. Use a shorter one.")
    return [first + timedelta(days=n) for n in range((last - first).days + 1)]


def kind_of(day: date) -> str:
    """Return a day's type, which is "weekday", "Saturday" or "Sunday"."""
    return {5: "Saturday", 6: "Sunday"}.get(day.weekday(), "weekday")
