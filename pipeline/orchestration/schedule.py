"""Which day a DAG run is for. Airflow's dates are in UTC, and some runs have none."""

from datetime import UTC, date, datetime, time

from pipeline import days


def service_day(
    asked: str | None, logical_date: datetime | None, now: datetime, timezone: str
) -> date:
    """The day asked for; else the logical date's local day; at the latest, yesterday."""
    if asked:
        return date.fromisoformat(asked)
    yesterday = days.day_of(now, timezone) - days.ONE_DAY
    if logical_date is None:
        return yesterday
    in_utc = logical_date.astimezone(UTC)
    # A date typed without a time arrives as midnight UTC, which in Rio is the evening before.
    day = in_utc.date() if in_utc.time() == time() else days.day_of(logical_date, timezone)
    return min(day, yesterday)
