"""What `status` says about the stored days."""

from datetime import date

from tests.support import (
    MONDAY,
    WEDNESDAY,
    attempt,
    cli,
    fill,
)


def test_status_lists_the_days_missing_between_stored_ones(home):
    fill(home, [MONDAY, WEDNESDAY, date(2026, 3, 8)])
    assert cli(home, "status")["missing_days"] == [f"2026-03-0{n}" for n in (3, 5, 6, 7)]
    assert "2026-03-03, 2026-03-05 to 2026-03-07.\n" in attempt(home, "status").out
