"""Which services run on which day, and which week is an ordinary one."""

from collections import Counter, defaultdict
from datetime import date, datetime, time, timedelta
from statistics import median_high

import polars as pl

from pipeline import days
from pipeline.errors import UnreadableError

WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
FIELDS = {
    "calendar.txt": ("service_id", "start_date", "end_date", *WEEKDAYS),
    "calendar_dates.txt": ("service_id", "date", "exception_type"),
}
SEARCHED_WEEKS = 53
COMPARED_WEEKS = 8
USUAL_WITHIN = 0.05  # Of a weekday's usual number of trips.


class Calendar:
    def __init__(self, weekly: pl.DataFrame, exceptions: pl.DataFrame) -> None:
        self._weekly = [
            (
                service,
                _date(first),
                _date(last),
                [str(flag).lower() in ("1", "true") for flag in flags],
            )
            for service, first, last, *flags in weekly.drop_nulls("service_id").rows()
        ]
        self._added: dict[date, set[str]] = defaultdict(set)
        self._removed: dict[date, set[str]] = defaultdict(set)
        for service, day, kind in exceptions.drop_nulls("service_id").rows():
            (self._added if kind == "1" else self._removed)[_date(day)].add(service)
        ends = [end for _, *span, flags in self._weekly if any(flags) for end in span]
        ends = [*ends, *self._added]
        if not ends:
            raise UnreadableError("The GTFS has no service in calendar.txt or calendar_dates.txt.")
        self.first: date = min(ends)
        self.last: date = max(ends)

    def services(self, day: date) -> set[str]:
        """Return the ids of the services that run on a day."""
        usual = {
            service
            for service, first, last, flags in self._weekly
            if first <= day <= last and flags[day.weekday()]
        }
        return usual - self._removed.get(day, set()) | self._added.get(day, set())

    def ordinary_week(self, trips: Counter[str], today: date) -> list[date]:
        """Return the next week without a holiday, or the last one if the timetable has run out."""
        near = min(max(today, self.first), self.last)
        monday = near - timedelta(days=near.weekday())
        sizes = {}
        for n in range(-SEARCHED_WEEKS, SEARCHED_WEEKS + 1):
            week = [monday + timedelta(weeks=n, days=day) for day in range(7)]
            sizes[week[0]] = [sum(trips[each] for each in self.services(day)) for day in week]
        most = max(map(sum, sizes.values()))
        # A few services often outlast the timetable that they belong to.
        full = [first for first in sizes if 2 * sum(sizes[first]) > most] or [monday]
        full.sort(key=lambda first: (first < monday, abs(first - monday)))
        nearest = full[:COMPARED_WEEKS]
        usual = [median_high(sizes[first][day] for first in nearest) for day in range(7)]

        def odd_days(first: date) -> int:
            pairs = zip(sizes[first], usual, strict=True)
            return sum(abs(own - size) > USUAL_WITHIN * size for own, size in pairs)

        first = min(nearest, key=odd_days)
        return days.between(first, first + timedelta(days=6))


def origin_s(day: date, timezone: str) -> int:
    """Return the second from which a service day's times count: noon less twelve hours."""
    return int(datetime.combine(day, time(12), days.zone(timezone)).timestamp()) - 12 * 3600


def _date(written: str | None) -> date:
    try:
        return date.fromisoformat((written or "").replace("/", "-").partition(" ")[0])
    except ValueError:
        raise UnreadableError(
            f"The GTFS's calendar has the date {(written or '')[:40]!r}. Write it as YYYYMMDD."
        ) from None
