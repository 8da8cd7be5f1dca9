"""Calendar days in the city's time zone."""

from datetime import UTC, date, datetime, time, timedelta
from zoneinfo import ZoneInfo

from pipeline.errors import SinkdriftError

ONE_DAY = timedelta(days=1)
MAX_RANGE_DAYS = 3660


def now() -> datetime:
    return datetime.now(UTC)


def day_of(instant: datetime, timezone: str) -> date:
    return instant.astimezone(ZoneInfo(timezone)).date()


def start_of(day: date, timezone: str) -> datetime:
    """The day's first instant. Where clocks skip 00:00, that is 01:00."""
    return datetime.combine(day, time(), ZoneInfo(timezone)).astimezone(UTC)


def bounds_s(day: date, timezone: str) -> tuple[int, int]:
    """The day's first second and the next day's, since the epoch."""
    first, after = start_of(day, timezone), start_of(day + ONE_DAY, timezone)
    return int(first.timestamp()), int(after.timestamp())


def between(first: date, last: date | None) -> list[date]:
    """The days of an inclusive range."""
    last = last or first
    if last < first:
        raise SinkdriftError(f"The range ends ({last}) before it starts ({first}). Swap the dates.")
    if (last - first).days >= MAX_RANGE_DAYS:
        raise SinkdriftError(f"A range holds at most {MAX_RANGE_DAYS:,} days. Use a shorter one.")
    return [first + timedelta(days=n) for n in range((last - first).days + 1)]


def kind_of(day: date) -> str:
    """Days of one kind have like service."""
    return {5: "Saturday", 6: "Sunday"}.get(day.weekday(), "weekday")
