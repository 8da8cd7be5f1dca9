import random
from datetime import date

import polars as pl
import pytest

from pipeline import days
from pipeline.simulator.city import City
from tests.support import (
    FRIDAY,
    MONDAY,
    SMALL,
    THURSDAY,
    TUESDAY,
    WEDNESDAY,
    cli,
    contents,
    fill,
    local_hour,
    rows,
    settings,
)

MAIN = "scenario = 'service' AND method = 'exact'"


def sinks(home, day):
    return {
        stop for (stop,) in rows(home, f"SELECT stop_id FROM sinks WHERE day = '{day}' AND {MAIN}")
    }


def test_drift_is_what_the_stored_sets_and_the_what_ifs_say(week, tmp_path):
    (row,) = cli(week, "query", f"FROM drift WHERE day = '{FRIDAY}' AND {MAIN}")
    before = sinks(week, THURSDAY)
    after = sinks(week, FRIDAY)
    assert (row["added"], row["removed"]) == (len(after - before), len(before - after))
    assert row["jaccard"] == len(before & after) / len(before | after)
    assert row["jaccard"] <= min(row["near_jaccard"], row["closest_jaccard"])
    cli(week, "export", THURSDAY, tmp_path / "thursday.csv")
    score = cli(week, "evaluate", FRIDAY, "--sinks", tmp_path / "thursday.csv")
    assert row["carried_on_time_share"] == score["on_time_share"] < 0.99
    assert row["carried_stranded_share"] == score["stranded_share"]
    mended = cli(
        week,
        "plan",
        FRIDAY,
        "--ends",
        "open",
        "--method",
        "exact",
        "--installed",
        tmp_path / "thursday.csv",
    )
    assert row["needed_additions"] == len(mended["additions"]) > 0


def test_running_the_days_shuffled_gives_the_same_tables(week, home):
    span = days.between(MONDAY, FRIDAY)
    fill(home, span)
    for day in random.Random(3).sample(span, 5):
        cli(home, "run", day)
    assert contents(home) == contents(week)


@pytest.mark.slow
def test_over_four_weeks_only_the_route_change_is_flagged_and_in_its_place(home):
    span = days.between(MONDAY, date(2026, 3, 29))
    change = date(2026, 3, 25)
    settings(home, "[scenarios.paper]\nenabled = false")
    cli(fill(home, span, City(lines=4, change_day=change)), "run", span[0], span[-1])
    assert rows(home, "SELECT DISTINCT day FROM drift WHERE anomaly") == [(change,)]
    verdicts = dict(rows(home, f"SELECT day(day), verdict FROM drift WHERE {MAIN}"))
    assert [verdicts[n] for n in (7, 21, 28, 29)] == ["too little history"] * 2 + ["usual"] * 2
    ((line, stop),) = rows(
        home,
        f"SELECT line, stop_id FROM late_places WHERE day = '{change}' AND {MAIN} "
        f"ORDER BY late_s DESC LIMIT 1",
    )
    assert line == "101"
    assert stop.startswith("NEW")
    assert rows(home, f"SELECT cause FROM drift WHERE day = '2026-03-07' AND {MAIN}") == [
        ("fleet",)
    ]


def test_a_day_with_an_outage_is_marked_and_is_nobodys_previous_day(home):
    fill(
        home,
        [MONDAY, TUESDAY, WEDNESDAY],
        City(lines=3),
        lambda day, f: f.filter((local_hour() != 14) | (day != TUESDAY)),
    )
    cli(home, "run", MONDAY, WEDNESDAY)
    assert rows(
        home, f"SELECT previous_day, verdict, jaccard IS NULL FROM drift WHERE {MAIN} ORDER BY day"
    ) == [
        (MONDAY, "degraded feed", True),
        (MONDAY, "too little history", False),
    ]
    assert rows(
        home,
        "SELECT DISTINCT open_end FROM traces WHERE scenario = 'service' AND "
        "hour(ended) = 13 AND minute(ended) > 55",
    ) == [(True,)]


def test_renamed_stops_are_no_drift(own_week, tmp_path):
    before = rows(
        own_week, f"SELECT carried_on_time_share, closest_jaccard, cause FROM drift WHERE {MAIN}"
    )
    SMALL.stops.with_columns(stop_id="x" + pl.col("stop_id")).write_csv(tmp_path / "stops.txt")
    cli(own_week, "import", "stops", tmp_path / "stops.txt", "--from", WEDNESDAY)
    cli(own_week, "run", MONDAY, FRIDAY)
    assert (
        rows(
            own_week,
            f"SELECT carried_on_time_share, closest_jaccard, cause FROM drift WHERE {MAIN}",
        )
        == before
    )
    assert max(row["days_as_sink"] for row in cli(own_week, "trend", "core")) == 5
