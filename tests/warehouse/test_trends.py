"""The summaries that `trend` prints."""

from pipeline import days
from tests.drift.comparisons.test_drift import sinks
from tests.support import (
    FRIDAY,
    MONDAY,
    TUESDAY,
    WEDNESDAY,
    attempt,
    cli,
)


def test_trends(week):
    options = ["--from", TUESDAY, "--to", WEDNESDAY, "--scenario", "service", "--method", "exact"]
    assert [r["sink_count"] for r in cli(week, "trend", *options)] == [
        len(sinks(week, d)) for d in (TUESDAY, WEDNESDAY)
    ]
    assert [r["verdict"] for r in cli(week, "trend", "churn", *options[4:])][2:] == [
        "usual",
        "drift",
    ]
    assert [r["buses"] for r in cli(week, "trend", "buses", *options)] == [1] * 10
    assert [r["buses_in_service"] for r in cli(week, "trend", "feed", *options)] == [9, 9]
    assert attempt(week, "trend", "feed", "--csv").out.startswith("day,state,degraded")
    daily = [sinks(week, day) for day in days.between(MONDAY, FRIDAY)]
    core = cli(week, "trend", "core", *options[4:])
    assert {row["stop_id"] for row in core} == set().union(*daily)
    for row in core:
        pattern = "".join("x" if row["stop_id"] in each else " " for each in daily)
        assert (row["days_as_sink"], row["longest_run"]) == (
            pattern.count("x"),
            max(map(len, pattern.split())),
        )
