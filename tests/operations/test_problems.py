"""Good news needs evidence: each false all-clear and each quiet loss that has been seen."""

import shutil
from contextlib import suppress
from datetime import timedelta
from unittest import mock

import polars as pl
import pytest

import pipeline
from pipeline import days
from pipeline.errors import FeedError
from pipeline.operations import catching_up, problems, sending
from pipeline.operations.problems import Kind
from pipeline.reports import glance
from pipeline.simulator import server
from pipeline.simulator.city import City
from pipeline.simulator.feed import Feed
from pipeline.sources.feeds import fresh_stops, loading
from pipeline.sources.feeds.minutes import capture
from pipeline.warehouse import datasets, routes
from pipeline.warehouse.home import Home
from tests import grid
from tests.sources.feeds.polled.test_polling import at
from tests.sources.feeds.polling import Clock, init
from tests.support import (
    FRIDAY,
    MONDAY,
    ONLY_DELIVERY,
    ROOT,
    TUESDAY,
    WEDNESDAY,
    attempt,
    cli,
    contents,
    rows,
    settings,
)

TINY = City(lines=2, buses_per_line=3)
SATURDAY = FRIDAY + days.ONE_DAY


@pytest.fixture
def feed():
    with server.Simulator(Feed.of_city(TINY)) as serving:
        yield serving


def polling(home, feed, monkeypatch, since):
    settings(home, ONLY_DELIVERY)
    clock = Clock(monkeypatch, since)
    init(home, feed, "--poll", "300")
    return clock


def open_problems(home):
    return {problem["key"]: problem for problem in cli(home, "status")["problems"]}


def beats(home):
    return problems.find(Home.open(home), days.now()).allow_the_heartbeat


def deliver(home):
    return [alert.key for alert in sending.deliver(Home.open(home), days.now(), lambda alert: None)]


def load(home):
    loading.load(Home.open(home), loading.unloaded(Home.open(home)))


def test_the_runbook_has_a_section_for_every_kind():
    runbook = (ROOT / "docs/runbook.md").read_text()
    assert [kind for kind in Kind if f"\n## {kind}\n" not in runbook] == []


def test_a_folder_with_nothing_in_it_does_not_pass_the_check(home):
    assert attempt(home, "status", "--check").error == "1"
    assert attempt(home, "status").error is None


def test_an_empty_feed_is_a_problem_by_half_past_nine(home, feed, monkeypatch):
    clock = polling(home, feed, monkeypatch, at(7, 30))
    clock.poll_until(home, at(8))
    feed.positions.is_empty = True
    clock.poll_until(home, at(9, 25))
    assert attempt(home, "status", "--check").error is None
    assert beats(home)
    clock.poll_until(home, at(9, 30))
    assert open_problems(home)["capture-behind"]["since"] == "2026-03-02T11:00:00+00:00"
    assert attempt(home, "status", "--check").error == "1"
    assert not beats(home)
    load(home)
    feed.positions.is_empty = False
    clock.poll_until(home, at(9, 40))
    assert open_problems(home) == {}


@pytest.mark.parametrize("ran_a_week_before", [False, True])
def test_an_empty_weekend_counts_if_buses_ran_a_week_before(
    home, feed, monkeypatch, ran_a_week_before
):
    clock = polling(home, feed, monkeypatch, at(8, 50, SATURDAY))
    if ran_a_week_before:
        pipeline.import_gps(TINY.fixes(SATURDAY - timedelta(days=7)), home)
    feed.positions.is_empty = True
    clock.poll_until(home, at(10, 0, SATURDAY))
    assert ("capture-behind" in open_problems(home)) == ran_a_week_before


def test_rios_feed_without_rows_is_a_problem_too(home, simulator, monkeypatch):
    simulator.retired = dict.fromkeys(["conecta", "maxtrack", "zirix"], at(8, 55))
    Clock(monkeypatch, at(9, 40))
    minutes = [at(8, 50) + timedelta(minutes=n) for n in range(45)]
    capture.pull(Home.open(home), {MONDAY: minutes}, scheduled=False)
    assert "no bus since 2026-03-02 08:55" in open_problems(home)["capture-behind"]["text"]


def test_the_page_names_the_error_of_rios_feed(home, simulator, monkeypatch):
    def page_after_a_pull():
        with suppress(FeedError):
            capture.pull(Home.open(home), {MONDAY: [at(9, 30)]}, scheduled=False)
        return glance.page(Home.open(home), days.now())

    Clock(monkeypatch, at(9, 40))
    capture.pull(Home.open(home), {MONDAY: [at(1)]}, scheduled=False)
    simulator.faults = lambda minute, offset, asked: "503"
    assert "HTTP 503" in page_after_a_pull()
    simulator.faults = lambda minute, offset, asked: None
    assert "HTTP 503" not in page_after_a_pull()


def test_a_gtfs_that_fails_on_two_days_is_a_problem_until_it_works(home, simulator, monkeypatch):
    def is_problem_after_a_try(hours, address):
        Clock(monkeypatch, at(hours))
        monkeypatch.setattr(server, "GTFS", address)
        fresh_stops.refresh(Home.open(home), MONDAY)
        return "stops-not-refreshed" in open_problems(home)

    works = server.GTFS
    tries = [(0, works), (24, "/moved"), (48, "/moved"), (72, "/moved"), (96, works)]
    assert [is_problem_after_a_try(*each) for each in tries] == [False, False, False, True, False]


def test_an_old_day_that_was_just_blocked_is_open_for_a_week(home):
    pipeline.import_stops(TINY.stops, home, valid_from=MONDAY)
    pipeline.import_gps(TINY.fixes(MONDAY).filter(pl.col("instant") < at(3)), home)
    assert "blocked" in attempt(home, "run", MONDAY).error

    def is_open_after(waited):
        findings = problems.find(Home.open(home), days.now() + waited)
        return Kind.DAY_BLOCKED in [problem.kind for problem in findings.open]

    assert is_open_after(timedelta(minutes=1))
    assert not is_open_after(timedelta(days=8))


def test_a_feed_that_stays_stuck_is_one_alert_with_its_true_start(home, feed, monkeypatch):
    clock = polling(home, feed, monkeypatch, at(15))
    clock.poll_until(home, at(16))
    feed.positions.stuck_at = int(at(15, 55).timestamp())
    sent = []
    for hours in (17, 26, 34, 50):
        clock.poll_until(home, at(hours))
        load(home)
        sent += deliver(home)
        assert "stuck since 2026-03-02 16:00" in open_problems(home)["capture-behind"]["text"]
    assert sent == ["capture-behind"]


@pytest.fixture(scope="module")
def two_days(tmp_path_factory):
    home = tmp_path_factory.mktemp("pilot")
    settings(home, ONLY_DELIVERY + '[scenarios.delivery]\nbuses = ["b0", "b1"]\ndeliver = 0.9')
    pipeline.import_stops(grid.STOPS, home)
    grid.import_days(home, [MONDAY, TUESDAY])
    pipeline.run(MONDAY, TUESDAY, home)
    return home


@pytest.fixture
def pilot(two_days, home):
    return shutil.copytree(two_days, home)


def test_a_pilot_whose_buses_are_renumbered_is_unscored_and_its_headline_says_so(pilot):
    assert "the data of the pilot's 2 buses" in attempt(pilot, "run", TUESDAY).out
    renumbered = grid.fixes(WEDNESDAY).with_columns(bus_id="new " + pl.col("bus_id"))
    pipeline.import_gps(renumbered.rename({"t": "timestamp"}), pilot)
    settings(
        pilot,
        (pilot / "sinkdrift.toml")
        .read_text()
        .replace("service]\nenabled = false", "service]\nexact = false"),
    )
    said = attempt(pilot, "run", WEDNESDAY).out
    assert "4 March 2026 has not been scored. These figures are from 3 March." in said
    assert "nothing has drifted" not in said
    assert open_problems(pilot)["days-unscored"]["since"] == str(WEDNESDAY)
    assert not beats(pilot)


@pytest.mark.parametrize("name", ["moments.parquet", "manifest.json"])
def test_upkeep_rebuilds_damaged_results(pilot, name):
    before = contents(pilot)
    opened = Home.open(pilot)
    assert not catching_up.needs_rebuilding(opened, days.now())
    (datasets.RESULTS.current(opened, TUESDAY).folder / name).write_bytes(b"torn")
    assert list(open_problems(pilot)) == ["damaged results"]
    assert not beats(pilot)
    assert "is damaged" in glance.page(opened, days.now())
    assert catching_up.needs_rebuilding(opened, days.now())
    assert catching_up.rebuild(opened, days.now())
    assert open_problems(pilot) == {}
    assert contents(pilot) == before


def test_a_day_that_the_drift_step_never_reached_is_a_problem_after_two_hours(pilot, monkeypatch):
    grid.import_days(pilot, [WEDNESDAY])
    with mock.patch("pipeline.drift.history.catch_up"):
        pipeline.run(WEDNESDAY, home=pilot)
    assert open_problems(pilot) == {}
    Clock(monkeypatch, days.now() + timedelta(hours=2.1))
    assert list(open_problems(pilot)) == ["days-unscored"]


def test_a_finder_that_fails_is_a_problem_and_hides_and_clears_nothing(pilot, monkeypatch):
    monkeypatch.setenv("SINKDRIFT_ALERTS__MIN_FREE_GB", "1e9")
    assert deliver(pilot) == ["disk-low"]
    with mock.patch.object(Home, "free_gb", side_effect=OSError("The disk does not answer.")):
        datasets.STANDING.current(Home.open(pilot)).path("drift_events").write_bytes(b"torn")
        assert deliver(pilot) == ["damaged standing", "check-failed disk"]
    assert deliver(pilot) == []
    (pilot / "alerts.json").write_text("torn")
    assert deliver(pilot) == ["damaged standing", "disk-low"]


def test_an_interrupted_forget_is_a_problem_until_it_is_done_again(pilot):
    with mock.patch("pipeline.drift.history.catch_up", side_effect=SystemExit("killed")):
        assert attempt(pilot, "forget", TUESDAY, "--yes").error == "killed"
    assert f"sinkdrift forget {TUESDAY}" in open_problems(pilot)["forget-unfinished"]["text"]
    cli(pilot, "forget", TUESDAY, "--yes")
    assert open_problems(pilot) == {}
    assert rows(pilot, "SELECT day FROM standing_scores") == [(MONDAY,)]


@pytest.fixture
def polled(home, feed, monkeypatch):
    """A home that has polled from late on Monday into Wednesday."""
    clock = polling(home, feed, monkeypatch, at(23))
    clock.poll_until(home, at(24.5))
    clock.now = at(47.5)
    clock.poll_until(home, at(48.5))
    load(home)
    return clock


def test_a_forgotten_day_is_no_problem_and_capture_brings_it_back(home, polled):
    before = set(rows(home, "FROM fixes"))
    cli(home, "forget", TUESDAY, "--yes")
    polled.now = at(54)
    polled.poll_until(home, at(54.5))
    assert open_problems(home) == {}
    assert catching_up.due_days(Home.open(home), days.now()) == []
    assert cli(home, "capture", TUESDAY)["stored"] > 0
    assert before <= set(rows(home, "FROM fixes"))
    assert list(open_problems(home)) == [f"day-late {TUESDAY}"]


@pytest.mark.parametrize("was_kept", [True, False], ids=["in force", "of an earlier release"])
def test_repair_keeps_an_old_days_lines(home, polled, was_kept):
    opened = Home.open(home)
    lines = f"SELECT line, count(*) FROM fixes WHERE day <= '{MONDAY}' GROUP BY 1 ORDER BY 1"
    before = rows(home, lines)
    known = routes.on(opened, MONDAY)
    routes.add(
        opened, routes.Routes(known.routes.with_columns(line=pl.lit("Z")), known.trips), WEDNESDAY
    )
    if not was_kept:
        shutil.rmtree(home / "tables" / "route_editions")
    cli(home, "repair", MONDAY)
    assert rows(home, lines) == before
    assert len(before) == 2
