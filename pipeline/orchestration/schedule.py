"""When the daily DAG runs, and for which day. Airflow's dates are UTC, or absent."""

from datetime import UTC, date, datetime, time

from pipeline import days


def service_day(
    asked: str | None, logical_date: datetime | None, now: datetime, timezone: str
) -> date:
    """Return the day asked for; else the logical date's local day; at the latest, yesterday."""
    if asked:
        return date.fromisoformat(asked)
    yesterday = days.day_of(now, timezone) - days.ONE_DAY
    if logical_date is None:
        return yesterday
    in_utc = logical_date.astimezone(UTC)
    # A date typed without a time arrives as midnight UTC, which in Rio is the evening before.
    day = in_utc.date() if in_utc.time() == time() else days.day_of(logical_date, timezone)
    return min(day, yesterday)


def daily_cron(timezone: str) -> str:
    """Return the daily schedule: 01:30, or the next hour where clocks skip that once a year."""
    zone = days.zone(timezone)
    today = days.now().date()
    year = [today + n * days.ONE_DAY for n in range(-366, 367)]

    def always_exists(hour: int) -> bool:
        moments = (datetime.combine(day, time(hour, 30), zone) for day in year)
        return all(each.astimezone(UTC).astimezone(zone).hour == hour for each in moments)

    return f"30 {next(filter(always_exists, range(1, 24)))} * * *"
