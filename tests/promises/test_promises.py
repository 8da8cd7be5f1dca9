"""What was released keeps working, and an upgrade alone changes nothing about the past."""

import json
from dataclasses import replace

import duckdb
import msgspec
import polars as pl
import pytest

import pipeline
from pipeline import days
from pipeline.config import settings as defaults
from pipeline.config.settings import Settings
from pipeline.operations import sending
from pipeline.warehouse import datasets, day_state, views
from pipeline.warehouse.columns import RADIO
from pipeline.warehouse.home import Home
from tests.promises import surface
from tests.promises.homes import ARCHIVES, FOLDER, unpacked
from tests.support import MONDAY, THURSDAY, TUESDAY, attempt, cli, rows, settings, stored


@pytest.fixture
def released(tmp_path):
    return unpacked(FOLDER / "simulated-format-1.tar.xz", tmp_path)


def changes(home):
    return [day["changed"] for day in cli(home, "status")["days"] if day["degraded"] is not None]


def test_the_released_interface_only_grows(own_week, tmp_path):
    listed = set(surface.RELEASED.read_text().splitlines())
    offered = surface.surface(own_week, tmp_path)
    assert sorted(listed - offered) == []
    assert sorted(offered - listed) == [], "add these with `python -m tests.promises.surface`"


@pytest.mark.parametrize("archive", ARCHIVES, ids=lambda path: path.name)
def test_a_home_of_each_release_opens_whole(archive, tmp_path):
    home = unpacked(archive, tmp_path)
    counts = json.loads((tmp_path / "row-counts.json").read_text())
    assert set(counts) <= set(views.NAMES)
    assert {view: len(rows(home, f"FROM {view}")) for view in counts} == counts
    fixes = set(rows(home, "SELECT bus_id, instant FROM fixes"))
    span = [day for (day,) in rows(home, "SELECT day FROM days ORDER BY day")]
    states = [day["state"] for day in cli(home, "status")["days"]]
    assert states.count("published") == len(span) == counts["days"]
    assert cli(home, "report")["pages_written"] == len(span) + counts.get("drift_events", 0) + 1
    assert cli(home, "repair", span[0], span[-1])["damaged"] == 0
    assert set(rows(home, "SELECT bus_id, instant FROM fixes")) >= fixes
    assert len(cli(home, "run", MONDAY, TUESDAY, "--force")["selections"]) >= 10


def test_a_home_of_release_0_2_keeps_its_days_and_events_and_resends_nothing(tmp_path):
    home = unpacked(FOLDER / "simulated-release-0.2.tar.xz", tmp_path)
    kept = ["selections", "installed", "standing_scores", "line_scores", "drift_events"]

    def results():
        """These columns are newer, and null until a day is scored again."""
        newer = [*RADIO, "counted_km_share", "outcome", "is_pilot"]
        opened = {view: pipeline.query(f"FROM {view} ORDER BY ALL", home) for view in kept}
        rounded = pl.col(pl.Float64).round(9)
        return {
            view: each.drop(*newer, strict=False).with_columns(rounded).rows()
            for view, each in opened.items()
        }

    before = results()
    cli(home, "run", MONDAY, THURSDAY)
    assert results() == before
    assert len(before["drift_events"]) == 3
    sent = sending.deliver(Home.open(home), days.now(), lambda alert: None)
    assert [alert for alert in sent if alert.kind != "disk-low"] == []


@pytest.mark.parametrize("archive", sorted(FOLDER.glob("*-0.[34]-*")), ids=lambda path: path.name)
def test_an_upgrade_leaves_no_day_out_of_date(archive, tmp_path):
    home = unpacked(archive, tmp_path)
    assert not any(changes(home))
    assert not any(day["drift_pending"] for day in cli(home, "status")["days"])


def test_an_upgrade_reruns_nothing_alerts_nobody_and_reads_new_columns_as_null(released):
    def results():
        return {
            path: content for path, content in stored(released).items() if "results" in path.parts
        }

    before = results()
    assert len(cli(released, "trend", "delivery")) == 2
    assert len(cli(released, "run", MONDAY, TUESDAY)["selections"]) == 8
    assert results() == before
    sent = sending.deliver(Home.open(released), days.now(), lambda alert: None)
    assert [alert for alert in sent if alert.kind != "disk-low"] == []
    cli(released, "run", TUESDAY, "--force")
    assert rows(
        released, "SELECT DISTINCT day, delivered_share IS NULL FROM selections ORDER BY 1"
    ) == [
        (MONDAY, True),
        (TUESDAY, False),
    ]
    assert rows(released, "SELECT DISTINCT cause FROM drift") == [(None,)]


@pytest.mark.parametrize(
    ("text", "changed"),
    [
        ("", []),
        ("radius_m = 300.0\n[checks]\ndaytime_from_h = 9", []),
        ("[scenarios.delivery]\nenabled = false", []),
        ("[scenarios.delivery]\ndeliver = 0.95", ["selection settings"]),
        ("[scenarios.paper]\nenabled = false", ["selection settings"]),
        ("[scenarios.mine]", ["selection settings"]),
        ("[checks]\ndaytime_from_h = 7", ["check settings"]),
        ("[service]\nparked_s = 900", ["contact settings"]),
    ],
)
def test_a_released_day_is_stale_only_by_what_its_user_changed(released, text, changed):
    own = "[checks]\nmax_incomplete_share = 1\n"  # The home was run with this.
    settings(released, text.replace("[checks]\n", own) if "[checks]" in text else f"{text}\n{own}")
    assert changes(released) == [changed] * 2


def test_a_day_that_was_run_without_rios_labels_by_default_is_not_stale(released):
    results = datasets.RESULTS.current(Home.open(released), MONDAY)
    record = results.record
    record.settings["service"]["off_duty_lines"] = ["GARAGEM"]  # As release 0.2 did elsewhere.
    record = msgspec.structs.replace(record, customised=["checks.max_incomplete_share"])
    denver = Home(released, Settings(timezone="America/Denver", checks={"max_incomplete_share": 1}))
    assert day_state.RESULTS.judge(denver, MONDAY, replace(results, record=record)) == []


def test_a_default_scenario_of_a_later_release_makes_no_day_stale(own_week, monkeypatch):
    monkeypatch.setitem(defaults.DEFAULT_SCENARIOS, "later", {"max_delay_s": 3600})
    monkeypatch.setattr("pipeline.warehouse.flat_settings._DEFAULTS", Settings())
    assert changes(own_week) == [[]] * 5
    assert "later" in pipeline.run(MONDAY, home=own_week, force=True).selections["scenario"]


def test_taking_a_setting_back_makes_the_days_that_ran_with_it_stale(own_week):
    settings(own_week, "[checks]\nmin_hours = 5")
    cli(own_week, "run", MONDAY)
    settings(own_week, "")
    assert changes(own_week) == [["check settings"]] + [[]] * 4


def test_every_view_and_column_has_a_comment_also_in_plain_duckdb(week):
    for connection in (
        pipeline.connect(week),
        duckdb.connect().execute(attempt(week, "views").out),
    ):
        for catalogue in ("duckdb_views()", "duckdb_columns()"):
            comments = connection.sql(
                f"SELECT comment FROM {catalogue} WHERE NOT internal"
            ).fetchall()
            assert len(comments) >= len(views.NAMES)
            assert all(comment for (comment,) in comments)
