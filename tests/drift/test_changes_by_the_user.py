"""What the user does to a home is not drift, and each piece of news is sent once."""

import shutil
from unittest import mock

import polars as pl
import pytest

import pipeline
from pipeline import days
from pipeline.operations import sending
from pipeline.warehouse.home import Home
from tests import grid
from tests.support import (
    FRIDAY,
    MONDAY,
    ONLY_DELIVERY,
    THURSDAY,
    TUESDAY,
    WEDNESDAY,
    attempt,
    cli,
    rows,
    settings,
)

SETTINGS = ONLY_DELIVERY + "[drift]\nusual_days = 2\n[scenarios.delivery]\ndeliver = 0.95\n"


@pytest.fixture(scope="module")
def two_days(tmp_path_factory):
    home = tmp_path_factory.mktemp("town")
    settings(home, SETTINGS)
    pipeline.import_stops(grid.STOPS, home, valid_from=MONDAY)
    return add(home, [MONDAY, TUESDAY])


@pytest.fixture
def town(two_days, home):
    return shutil.copytree(two_days, home)


def add(home, span, **options):
    grid.import_days(home, span, **options)
    pipeline.run(span[0], span[-1], home)
    return home


def deliver(home):
    return sending.deliver(Home.open(home), days.now(), lambda alert: None)


def causes(home):
    return {cause for (cause,) in rows(home, "SELECT cause FROM drift_events")}


def test_lines_confirmed_on_one_day_are_one_alert_and_news_again_after_they_were_gone(town):
    for _ in range(2):
        add(town, [WEDNESDAY, THURSDAY], minutes_a_block=9)
        ids = [event["event_id"] for event in cli(town, "trend", "events")]
        (opened,) = deliver(town)
        assert [each.event_id for each in opened.events] == ids
        assert len(ids) == 3
        assert (opened.key, opened.day, opened.event.line) == (
            f"drift {ids[0]}",
            str(THURSDAY),
            "A",
        )
        assert "line B, line C" in opened.text
        assert deliver(town) == []
        cli(town, "forget", THURSDAY, "--yes")
        (gone,) = deliver(town)
        assert gone.key == f"drift {ids[0]} ended"
        assert len(gone.events) == 3
        assert not gone.is_open
        assert gone.events[0].outcome == "cannot be judged"
        assert "may still be behind" in gone.text


def test_an_event_lives_on_when_the_contact_settings_change(town):
    add(town, [WEDNESDAY, THURSDAY], minutes_a_block=9)
    assert len(deliver(town)) == 1
    settings(town, "interpolate_s = 20\n" + SETTINGS)
    pipeline.run(THURSDAY, home=town)
    add(town, [FRIDAY], minutes_a_block=9)
    assert deliver(town) == []
    assert rows(town, "SELECT DISTINCT started, ended FROM drift_events") == [(WEDNESDAY, None)]
    assert rows(town, f"SELECT DISTINCT behind FROM line_scores WHERE day = '{FRIDAY}'") == [
        (True,)
    ]


def gtfs(folder, names):
    folder.mkdir()
    grid.STOPS.write_csv(folder / "stops.txt")
    pl.DataFrame(
        {"route_id": list(names), "route_short_name": list(names.values()), "route_type": 3}
    ).write_csv(folder / "routes.txt")
    return folder


@pytest.mark.parametrize("shown", ["AX", "RA"], ids=["renamed", "by its route's id"])
def test_a_line_is_followed_by_its_route(town, tmp_path, shown):
    names = {"RA": "A", "RB": "B", "RC": "C"}
    pipeline.import_stops(gtfs(tmp_path / "old", names), town, valid_from=MONDAY)
    add(town, [WEDNESDAY, THURSDAY], minutes_a_block=9)
    (opened,) = deliver(town)
    if shown == "AX":
        pipeline.import_stops(gtfs(tmp_path / "new", names | {"RA": "AX"}), town, valid_from=FRIDAY)
    friday = grid.fixes(FRIDAY, 9).with_columns(pl.col("line").replace({"A": shown}))
    pipeline.import_gps(friday.rename({"t": "timestamp"}), town)
    pipeline.run(FRIDAY, home=town)
    name = "AX" if shown == "AX" else "A"
    assert rows(town, f"SELECT count(*) FROM line_scores WHERE line = '{name}'") == [(5,)]
    events = rows(town, "SELECT event_id, line, cause FROM drift_events ORDER BY 1")
    assert events[0] == (opened.subject, name, "slower traffic or a changed timetable")
    assert len(events) == 3
    assert deliver(town) == []


def test_a_gateway_whose_stop_is_gone_stays_in_the_export_and_in_the_record(town, tmp_path):
    pipeline.installed(["s11", "s41"], town, valid_from=MONDAY)
    pipeline.import_stops(grid.STOPS.filter(pl.col("stop_id") != "s41"), town, valid_from=TUESDAY)
    listed = tmp_path / "mended.csv"
    assert "'s41'" in attempt(town, "export", "standing", listed, "--mends").err
    marks = pl.read_csv(listed).select("stop_id", "stop_gone").rows()
    assert marks == [("s11", False), ("s41", True)]
    cli(town, "installed", listed, "--from", WEDNESDAY)
    recorded = rows(town, f"SELECT stop_id FROM installed WHERE valid_from = '{WEDNESDAY}'")
    assert recorded == [("s11",), ("s41",)]


def test_days_run_with_another_radius_are_no_drift_and_the_rerun_is_named(town):
    settings(town, "radius_m = 100\n" + SETTINGS)
    grid.import_days(town, [WEDNESDAY, THURSDAY])
    rerun = f"{MONDAY} to {TUESDAY}. Use `sinkdrift run {MONDAY} {TUESDAY}`"
    assert rerun in attempt(town, "run", WEDNESDAY, THURSDAY).err
    assert rerun in attempt(town, "status").out
    assert causes(town) == set()
    scores = rows(town, "SELECT delivered_share, week_share FROM standing_scores ORDER BY day")
    assert scores[2][0] < scores[1][0] - 0.1
    assert scores[2][1] == pytest.approx(scores[2][0])
    assert "sinkdrift run" not in attempt(town, "run", MONDAY, TUESDAY).err


def test_a_setting_that_only_drift_reads_makes_status_ask_for_a_run(town):
    settings(town, SETTINGS.replace("usual_days = 2", "usual_days = 3"))
    assert f"Use `sinkdrift run {TUESDAY}`" in attempt(town, "status").out
    cli(town, "run", TUESDAY)
    assert "Out of date" not in attempt(town, "status").out
    assert rows(town, "SELECT DISTINCT provisional FROM standing_sinks") == [(True,)]


def test_a_run_that_is_cut_off_in_its_drift_makes_status_ask_for_another(town):
    grid.import_days(town, [WEDNESDAY])
    with mock.patch("pipeline.drift.standing.events.build", side_effect=SystemExit("cut off")):
        assert attempt(town, "run", WEDNESDAY).error == "cut off"
    assert f"Use `sinkdrift run {WEDNESDAY}`" in attempt(town, "status").out
    cli(town, "run", WEDNESDAY)
    assert "Out of date" not in attempt(town, "status").out
    assert rows(town, "SELECT max(day) FROM standing_scores") == [(WEDNESDAY,)]


def test_a_pilots_small_set_opens_no_event_and_a_later_loss_of_sinks_is_the_cause(town):
    planned = pipeline.export("standing", home=town).sinks
    pipeline.installed(["s11"], town, valid_from=WEDNESDAY)
    assert causes(add(town, [WEDNESDAY, THURSDAY])) == set()
    pipeline.installed(planned, town, valid_from=MONDAY)
    assert causes(town) == {f"the change of the installed set on {WEDNESDAY}"}


def test_an_addition_to_the_installed_set_is_not_blamed(town):
    planned = pipeline.export("standing", home=town).sinks["stop_id"].to_list()
    pipeline.installed(planned, town, valid_from=MONDAY)
    pipeline.installed([*planned, "s53"], town, valid_from=WEDNESDAY)
    blamed = causes(add(town, [WEDNESDAY, THURSDAY], minutes_a_block=9))
    assert blamed == {"slower traffic or a changed timetable"}


def test_renumbered_stops_change_neither_an_events_cause_nor_its_places(town):
    def described():
        places = "SELECT event_id, role, name, late_s FROM event_stops ORDER BY ALL"
        return rows(town, "FROM drift_events"), rows(town, places)

    add(town, [WEDNESDAY, THURSDAY], minutes_a_block=9)
    before = described()
    renumbered = grid.STOPS.with_columns(stop_id="x" + pl.col("stop_id"))
    pipeline.import_stops(renumbered, town, valid_from=WEDNESDAY)
    pipeline.run(MONDAY, THURSDAY, town)
    assert described() == before
    assert causes(town) == {"slower traffic or a changed timetable"}


def test_a_mend_is_for_the_contacts_that_its_days_were_run_with(town):
    add(town, [WEDNESDAY, THURSDAY], minutes_a_block=9)
    before = rows(town, "FROM drift_events")
    settings(town, "radius_m = 100\n" + SETTINGS)
    shutil.rmtree(town / "tables" / "standing")
    cli(town, "repair")
    assert rows(town, "FROM drift_events") == before
