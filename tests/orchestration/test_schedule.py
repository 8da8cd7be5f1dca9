from datetime import date, datetime

import pytest

from pipeline import days
from pipeline.orchestration.schedule import daily_cron, service_day

RIO = "America/Sao_Paulo"
LATE_EVENING = datetime.fromisoformat("2026-03-10T22:00-03:00")  # Already the 11th in UTC.


@pytest.mark.parametrize(
    ("asked", "logical", "expected"),
    [
        ("2018-10-03", "2026-03-05T01:30-03:00", "2018-10-03"),
        (None, None, "2026-03-09"),
        (None, "2026-03-05T04:30Z", "2026-03-05"),
        (None, "2026-03-06T01:00Z", "2026-03-05"),
        (None, "2026-03-05T00:00Z", "2026-03-05"),
        (None, "2026-03-11T01:00Z", "2026-03-09"),
    ],
)
def test_the_day_of_a_run(asked, logical, expected):
    logical = logical and datetime.fromisoformat(logical)
    assert str(service_day(asked, logical, LATE_EVENING, RIO)) == expected


@pytest.mark.parametrize(
    ("day", "hours"), [(date(2018, 11, 4), 23), (date(2018, 2, 17), 25), (date(2018, 11, 3), 24)]
)
def test_days_when_the_clocks_changed(day, hours):
    start, end = days.bounds_s(day, RIO)
    assert end - start == hours * 3600


@pytest.mark.parametrize(
    ("zone", "hour"),
    [(RIO, 1), ("America/New_York", 1), ("Europe/London", 2), ("Europe/Lisbon", 2)],
)
def test_the_daily_run_is_at_a_time_that_every_day_has(zone, hour):
    assert daily_cron(zone) == f"30 {hour} * * *"
