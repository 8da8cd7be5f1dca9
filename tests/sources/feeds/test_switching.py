"""A home moves from Rio's feed to two polled addresses, and keeps its history."""

import shutil
from contextlib import ExitStack
from datetime import timedelta

import polars as pl
import pytest

import pipeline
from pipeline import days, rio
from pipeline.simulator import server
from pipeline.simulator.feed import Feed
from pipeline.sources.feeds import loading
from pipeline.sources.feeds.providers import silences
from pipeline.warehouse import feed_changes
from pipeline.warehouse.home import Home
from tests import grid
from tests.sources.feeds.polling import FIXES, Clock, at, init, open_alerts
from tests.support import (
    MONDAY,
    ONLY_DELIVERY,
    SMALL,
    TUESDAY,
    attempt,
    cli,
    refusal,
    rows,
    settings,
)

IS_BRT = pl.col("bus_id").str.starts_with("SIM-102")


@pytest.fixture
def two_feeds():
    """The buses, and the BRT, each at an address of its own."""

    def feed_of(which):
        def fixes_of(day):
            return SMALL.fixes(day).filter(which)

        lines = ["100", "101", "102"]
        return Feed(fixes_of, SMALL.stops, SMALL.timezone, made_up=True, lines=lambda: lines)

    with ExitStack() as stack:
        yield [stack.enter_context(server.Simulator(feed_of(each))) for each in (~IS_BRT, IS_BRT)]


def positions(feeds):
    return [word for feed in feeds for word in ("--positions", feed.positions_url)]


def test_a_day_with_a_switch_in_its_middle_is_published(home, simulator, two_feeds, monkeypatch):
    settings(home, "# The operator's own note.\n" + ONLY_DELIVERY)
    clock = Clock(monkeypatch, at(13))
    cli(home, "capture", MONDAY)
    morning = (
        "SELECT minute, state, rows FROM ledger WHERE day = '2026-03-02' AND hour(minute) < 12"
    )
    before = rows(home, morning)
    assert "--switch" in refusal(home, "init", "--gtfs", simulator.stops_url, *positions(two_feeds))
    cli(home, "init", "--switch", *positions(two_feeds), "--poll", 60)
    monkeypatch.delenv("SINKDRIFT_STOPS_URL")
    assert Home.open(home).stops_url == simulator.stops_url
    assert "operator's own note" in (home / "sinkdrift.toml").read_text()
    clock.poll_until(home, at(0, 20, TUESDAY))
    cli(home, "capture", MONDAY)
    cli(home, "run", MONDAY)
    assert rows(home, morning) == before
    assert rows(home, "SELECT state, degraded, buses_in_service FROM days") == [
        ("published", False, 9)
    ]
    assert pipeline.trend("feed", home)["feed_number"].to_list() == [2]
    stored = rows(home, FIXES)
    shutil.rmtree(home / f"tables/fixes/{MONDAY}")
    cli(home, "repair", MONDAY)
    assert rows(home, FIXES) == stored


def test_an_address_that_fails_is_named_and_the_other_goes_on(home, two_feeds, monkeypatch):
    settings(home, ONLY_DELIVERY)
    clock = Clock(monkeypatch, at(9))
    cli(home, "init", "--gtfs", two_feeds[0].stops_url, *positions(two_feeds), "--poll", 60)
    clock.poll_until(home, at(10))
    assert open_alerts(home, clock.now) == {}
    two_feeds[1].positions.faults = lambda number: "503"
    clock.poll_until(home, at(11))
    loading.load(Home.open(home), [MONDAY])
    said = open_alerts(home, clock.now)["capture-behind"]
    assert two_feeds[1].positions_url in said
    assert two_feeds[0].positions_url not in said
    late = f"SELECT DISTINCT line FROM fixes WHERE instant > '{at(10, 30)}' AND line LIKE '10_'"
    assert sorted(rows(home, late)) == [("100",), ("101",)]
    cuts = silences(Home.open(home), MONDAY).by_bus
    assert (cuts["started"] - at(10).timestamp()).abs().max() <= 120
    assert cuts.height == 3
    assert cuts["bus_id"].str.starts_with("SIM-102").all()


def test_earlier_replies_are_still_read_by_the_old_feeds_clock(home, two_feeds, monkeypatch):
    old, new = two_feeds
    old.positions.clock_ahead_h = 8
    clock = Clock(monkeypatch, at(9))
    init(home, old)
    with (home / "sinkdrift.toml").open("a") as file:
        file.write("clock_ahead_h = 8\n")
    clock.poll_until(home, at(9, 10))
    cli(home, "init", "--switch", *positions([new]))
    clock.poll_until(home, at(9, 20))
    cli(home, "capture", MONDAY)
    by_feed = """SELECT line = '102', min(hour(instant)), max(hour(instant))
        FROM fixes WHERE line LIKE '10_' GROUP BY 1 ORDER BY 1"""
    assert rows(home, by_feed) == [(False, 8, 9), (True, 9, 9)]


def test_a_switch_that_fails_changes_nothing_and_needs_a_home_in_use(own_week, two_feeds, tmp_path):
    two_feeds[1].positions.faults = lambda number: "503"
    assert "address 2" in refusal(own_week, "init", "--switch", *positions(two_feeds))
    assert not (own_week / "sinkdrift.toml").exists()
    new = tmp_path / "new"
    assert "Leave out --switch" in refusal(new, "init", "--switch", *positions(two_feeds))
    assert "--gtfs" in refusal(new, "init", *positions(two_feeds))


def test_a_home_of_rio_that_is_given_an_address_by_hand_keeps_rios_gtfs(home):
    settings(home, 'positions.url = "http://127.0.0.1:9/positions"')
    Home.open(home).record("feed")
    assert Home.open(home).stops_url == rio.STOPS_URL


def test_an_event_that_the_change_of_feed_explains_names_it(home):
    """The new feed has a position only every six minutes."""
    settings(home, ONLY_DELIVERY + "[drift]\nusual_days = 2")
    pipeline.import_stops(grid.STOPS, home, valid_from=MONDAY)
    span = days.between(MONDAY, MONDAY + timedelta(days=3))
    grid.import_days(home, span[:2])
    sparse = pl.concat(map(grid.fixes, span[2:])).filter(pl.col("t") % 360 == 0)
    instant = pl.from_epoch("t").dt.replace_time_zone("UTC")
    pipeline.import_gps(sparse.with_columns(instant=instant).drop("t"), home)
    attempt(home, "run", span[0], span[-1])
    assert set(rows(home, "SELECT cause FROM drift_events")) == {("the feed",)}
    feed_changes.add(Home.open(home), at(0, day=span[2]))
    pipeline.run(span[-1], home=home)
    causes = set(rows(home, "SELECT cause FROM drift_events"))
    assert causes == {(f"the change of feed on {span[2]}",)}
    assert pipeline.trend("delivery", home, by="week")["feed_number"].to_list() == [1, 2]
