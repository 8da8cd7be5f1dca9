"""Which week of a timetable is an ordinary one."""

from collections import Counter
from datetime import date, timedelta

import polars as pl
import pytest

from pipeline import days
from pipeline.sources.timetable.calendar import FIELDS, Calendar


def first_half_of_2026():
    """Return a calendar with service from Monday to Saturday, except on Monday 6 April."""
    weekly = [("all", "20260101", "20260630", *"1111110")]
    exceptions = [("all", "20260406", "2")]
    return Calendar(
        pl.DataFrame(weekly, FIELDS["calendar.txt"], orient="row"),
        pl.DataFrame(exceptions, FIELDS["calendar_dates.txt"], orient="row"),
    )


@pytest.mark.parametrize(
    ("today", "monday"),
    [
        (date(2025, 11, 1), date(2026, 1, 5)),
        (date(2026, 4, 1), date(2026, 3, 30)),
        (date(2026, 4, 7), date(2026, 4, 13)),
        (date(2027, 1, 1), date(2026, 6, 22)),
    ],
    ids=["to come", "in force", "a holiday", "run out"],
)
def test_the_ordinary_week_is_the_nearest_full_one_without_a_holiday(today, monday):
    week = first_half_of_2026().ordinary_week(Counter(all=1), today)
    assert week == days.between(monday, monday + timedelta(days=6))
