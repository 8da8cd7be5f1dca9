"""The rolling plan of a made-up city whose line 101 enters a new district on a Friday."""

import shutil
from datetime import timedelta

import polars as pl
import pytest

import pipeline
from pipeline import days, memory
from pipeline.drift.rolling.stored import RollingHistory
from pipeline.warehouse import trends
from pipeline.warehouse.home import Home
from tests.support import (
    FRIDAY,
    MONDAY,
    ROLLED_DAYS,
    ROLLED_SETTINGS,
    SMALL,
    THURSDAY,
    TUESDAY,
    WEDNESDAY,
    attempt,
    cli,
    contents,
    fill,
    refusal,
    rows,
    settings,
)

VIEWS = ["rolling_sinks", "rolling_changes", "rolling_scores"]
SATURDAY = FRIDAY + days.ONE_DAY


@pytest.fixture
def own(rolled, home):
    return shutil.copytree(rolled, home)


def plan_on(home, day):
    return pipeline.export("rolling", home=home, on=day).sinks


def test_it_begins_as_the_plan_of_the_first_days_and_follows_the_line_on_its_second_day(rolled):
    first = pipeline.plan(MONDAY, WEDNESDAY, rolled, deliver=0.99).sinks
    assert set(plan_on(rolled, WEDNESDAY)["stop_id"]) == set(first["stop_id"])
    changes = pipeline.trend("changes", rolled)
    assert changes["day"].min() == SATURDAY
    new = changes.filter(pl.col("stop_id").str.starts_with("NEW"))
    assert new.height
    assert new["lines"].list.first().unique().to_list() == ["101"]
    last = pipeline.trend("rolling", rolled).row(-1, named=True)
    assert last["day_share"] > 0.98 > 0.95 > last["first_plan_share"]
    assert "to serve line 101" in RollingHistory.of(Home.open(rolled)).headline


def test_its_scores_are_those_of_evaluate(rolled):
    def share(plan_day, *span):
        sinks = plan_on(rolled, plan_day)
        return pipeline.evaluate(*span, sinks=sinks, home=rolled).delivered_share

    stored = pipeline.trend("rolling", rolled, first=SATURDAY).row(0, named=True)
    assert stored["day_share"] == pytest.approx(share(FRIDAY, SATURDAY))
    assert stored["first_plan_share"] == pytest.approx(share(WEDNESDAY, SATURDAY))
    assert stored["window_share"] == pytest.approx(share(SATURDAY, MONDAY, SATURDAY))
    won = pipeline.trend("changes", rolled, first=SATURDAY, last=SATURDAY)["share_won"].sum()
    assert won == pytest.approx(stored["window_share"] - share(FRIDAY, MONDAY, SATURDAY), abs=1e-6)


def test_neither_the_order_of_the_runs_nor_an_installed_set_matters(rolled, home):
    settings(home, ROLLED_SETTINGS)
    fill(home, ROLLED_DAYS)
    pipeline.installed(SMALL.stops.head(3), home, valid_from=MONDAY)
    for day in (*ROLLED_DAYS[::-2], *ROLLED_DAYS):
        pipeline.run(day, home=home)
    assert contents(home, VIEWS) == contents(rolled, VIEWS)


def test_a_renumbered_stop_keeps_its_sink_and_one_that_is_gone_loses_it(own):
    gone, *kept = plan_on(own, WEDNESDAY)["stop_id"]
    edition = SMALL.stops.filter(pl.col("stop_id") != gone)
    renumbered = edition.with_columns(stop_id="x" + pl.col("stop_id"))
    pipeline.import_stops(renumbered, own, valid_from=THURSDAY)
    pipeline.run(THURSDAY, home=own)
    first, *others = pipeline.trend("changes", own, last=THURSDAY).to_dicts()
    assert (first["change"], first["stop_id"]) == ("removed", gone)
    assert first["share_won"] < 0
    assert "removed" not in [each["change"] for each in others]
    sites = set(pipeline.query(f"FROM rolling_sinks WHERE day = '{THURSDAY}'", own)["site_id"])
    moved_away = {each["from_stop_id"] for each in others}
    stayed = {stop for stop in kept if f"x{stop}" not in moved_away}
    assert sites >= stayed != set()
    assert gone not in sites


@pytest.mark.parametrize(
    ("keys", "asked"),
    [
        ("uptime = 0.95\ndeliver = 0.9", {"uptime": 0.95, "deliver": 0.9}),
        ("lines = ['100']", {"lines": ["100"], "deliver": 0.99}),
        ("budget = 7\nwithin_s = 1800\nexact = false", {"budget": 7, "within_s": 1800}),
    ],
    ids=["radio", "lines", "budget"],
)
def test_a_changed_scenario_is_worked_out_again_from_the_first_days(own, keys, asked):
    settings(own, f"{ROLLED_SETTINGS}[scenarios.delivery]\n{keys}")
    pipeline.run(ROLLED_DAYS[-1], home=own)
    first = pipeline.plan(MONDAY, WEDNESDAY, own, **asked).sinks
    assert set(plan_on(own, WEDNESDAY)["stop_id"]) == set(first["stop_id"])
    changes = pipeline.trend("changes", own)
    assert ("101" in changes["lines"].explode()) == ("lines" not in asked)
    if "budget" in asked:
        assert set(changes["change"]) == {"moved"}


def test_a_sample_of_large_days_gives_nearly_the_same_shares(rolled, own, monkeypatch):
    monkeypatch.setattr(memory, "WINDOW_DAY_CONTACTS", 12_000)
    shutil.rmtree(own / "tables/rolling")
    pipeline.run(ROLLED_DAYS[-1], home=own)
    whole, sampled = (pipeline.trend("rolling", each) for each in (rolled, own))
    assert sampled["first_plan_share"].equals(whole["first_plan_share"])
    assert not sampled["window_share"].equals(whole["window_share"])
    assert sampled["day_share"][-1] == pytest.approx(whole["day_share"][-1], abs=0.02)


def test_export_gives_the_plan_of_a_day_or_says_why_there_is_none(rolled, week, tmp_path):
    path = tmp_path / "plan.csv"
    assert cli(rolled, "export", "rolling", path)["sink_count"] == pl.read_csv(path).height
    assert pl.read_csv(path)["stop_id"].str.starts_with("NEW").any()
    cli(rolled, "export", "rolling", path, "--day", FRIDAY)
    assert not pl.read_csv(path)["stop_id"].str.starts_with("NEW").any()
    assert f"begins on {WEDNESDAY}" in refusal(rolled, "export", "rolling", path, "--day", TUESDAY)
    assert "7 sound days, and this data directory has 5" in refusal(week, "export", "rolling", path)
    assert "export rolling" in refusal(rolled, "export", "standing", path, "--day", FRIDAY)


def test_half_days_are_marked_and_are_left_out_of_grouped_figures(own):
    half = ROLLED_DAYS[-1] + days.ONE_DAY
    morning = pl.col("instant") < days.start_of(half, SMALL.timezone) + timedelta(hours=13)
    pipeline.import_gps(SMALL.fixes(half).filter(morning), own)
    pipeline.installed(SMALL.stops.head(3), own, valid_from=MONDAY)
    pipeline.run(half, home=own)
    for view in ("selections", "sinks"):
        assert rows(own, f"SELECT DISTINCT day FROM {view} WHERE degraded") == [(half,)]
    for name in ("sinks", "churn", "buses", "feed"):
        assert set(pipeline.trend(name, own).filter("degraded")["day"]) == {half}
    daily = pipeline.trend("sinks", own).filter(~pl.col("degraded"))
    weekly = pipeline.trend("sinks", own, by="week")
    assert weekly["week", "sound_days"].rows() == [(MONDAY, 7), (MONDAY + timedelta(7), 2)]
    assert weekly["sink_count"][1] == daily["sink_count"].tail(2).mean()


@pytest.mark.parametrize("name", trends.NAMES)
def test_every_trend_takes_days_and_periods(rolled, name):
    plain = pipeline.trend(name, rolled)
    if "day" in plain.columns:
        assert "degraded" in plain.columns
        weekend = pipeline.trend(name, rolled, days="saturday,sunday")
        assert weekend.equals(plain.filter(pl.col("day").dt.weekday() > 5))
    monthly = pipeline.trend(name, rolled, by="month")
    assert monthly.columns[0] == "month"
    assert monthly.is_empty() == plain.is_empty()
    if "day" not in plain.columns:
        assert monthly.drop("month").equals(plain)


def test_grouped_changes_add_up_and_core_warns(rolled):
    changes = pipeline.trend("changes", rolled)
    assert sum(row["changes"] for row in cli(rolled, "trend", "changes", "--by", "WEEK")) == len(
        changes
    )
    monthly = pipeline.trend("rolling", rolled, by="month")
    assert monthly["added", "moved", "removed"].sum_horizontal().item() == changes.height
    assert "not build from this list" in attempt(rolled, "trend", "core").out
    assert "weekday" in refusal(rolled, "trend", "sinks", "--days", "holiday")


def test_flagged_ranks_buses_by_their_days(rolled):
    expected = rows(
        rolled,
        "SELECT bus_id, count(*), list(DISTINCT reason) FROM bus_status WHERE NOT in_service "
        "GROUP BY ALL",
    )
    flagged = pipeline.trend("flagged", rolled)
    assert expected
    assert sorted(flagged["bus_id", "days_flagged", "reasons"].rows()) == sorted(expected)
    assert flagged["days_flagged"].is_sorted(descending=True)


def test_a_connection_has_the_spatial_functions(rolled):
    metres = "ST_Distance_Spheroid(ST_Point(-43.2, -22.9), ST_Point(-43.21, -22.9))"
    with pipeline.connect(rolled) as database:
        assert database.sql(f"SELECT {metres}").fetchone()[0] == pytest.approx(1026, abs=2)
