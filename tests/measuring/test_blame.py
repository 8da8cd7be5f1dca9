"""A dead device is named for as long as it is dead, and a bad log is blamed in its own name."""

import os
import shutil
import signal
from datetime import timedelta

import polars as pl
import pytest

import pipeline
from pipeline import days
from pipeline.warehouse import derivations
from tests.forks import Forked
from tests.measuring.test_measure import DEAD_GATEWAY, WEEK, at, log_of
from tests.sources.files.test_gps import zipped
from tests.support import (
    FRIDAY,
    MONDAY,
    SMALL,
    THURSDAY,
    WEDNESDAY,
    attempt,
    cli,
    rows,
    settings,
)

SILENT = f"gateway-silent {DEAD_GATEWAY}"


@pytest.fixture(scope="module")
def until_thursday(week, tmp_path_factory):
    home = shutil.copytree(week, tmp_path_factory.mktemp("logged") / "home")
    settings(home, "alerts.min_free_gb = 1e-9")
    pipeline.import_uploads(log_of(WEEK).filter(pl.col("instant") < at(FRIDAY, 0)), home)
    return home


@pytest.fixture
def logged(until_thursday, home):
    return shutil.copytree(until_thursday, home)


def fridays_log(**street):
    return log_of(WEEK, **street).filter(pl.col("instant") >= at(FRIDAY, 0))


def with_a_dead_gateway():
    return fridays_log(dead={DEAD_GATEWAY: (at(FRIDAY, 0), None)})


def open_problems(home):
    return {problem["key"]: problem["text"] for problem in cli(home, "status")["problems"]}


@pytest.mark.parametrize("is_future", [True, False])
def test_one_upload_with_a_wrong_date_does_not_end_a_silence(logged, is_future):
    pipeline.import_uploads(with_a_dead_gateway(), logged)
    assert list(open_problems(logged)) == [SILENT]
    instant = days.now() + timedelta(hours=2) if is_future else at(FRIDAY, 24 * 60)
    stray = pl.DataFrame({"bus_id": "SIM-100-0", "stop_id": DEAD_GATEWAY, "instant": instant})
    pipeline.import_uploads(pl.concat([stray, with_a_dead_gateway()], how="diagonal"), logged)
    assert list(open_problems(logged)) == [SILENT]
    assert rows(logged, "SELECT count(*) FROM quarantine") == [(int(is_future),)]


def test_sensors_that_all_become_unknown_are_a_problem_until_they_are_mapped(logged):
    log = fridays_log()
    pipeline.import_uploads(log.with_columns(bus_id="mac-" + pl.col("bus_id")), logged)
    assert list(open_problems(logged)) == ["uploads-misread sensors"]
    ids = log.select("bus_id", sensor_id="mac-" + pl.col("bus_id")).unique()
    pipeline.import_uploads(home=logged, sensors=ids)
    assert open_problems(logged) == {}


@pytest.mark.parametrize("fault", ["most rows", "one gateway's rows", "a member of a zip"])
def test_lost_rows_are_blamed_on_the_log_until_it_is_corrected(logged, tmp_path, fault):
    log = fridays_log().with_columns(pl.col("instant").dt.to_string("%FT%TZ"))
    is_lost = pl.col("stop_id") == DEAD_GATEWAY
    if fault == "most rows":
        is_lost = ~pl.col("stop_id").str.starts_with("L102")
    path = tmp_path / "log"
    if fault == "a member of a zip":
        parts = {"a.csv": log.filter(~is_lost), "b.csv": log.filter(is_lost)}
        whole = {name: part.write_csv() for name, part in parts.items()}
        versions = [zipped(whole | {"b.csv": b"\x00\x01" * 99}), zipped(whole)]
    else:
        garbled = pl.when(is_lost).then(pl.lit("n/a")).otherwise("instant")
        versions = [each.write_csv().encode() for each in (log.with_columns(instant=garbled), log)]
    path.write_bytes(versions[0])
    attempt(logged, "import", "uploads", path)
    (key,) = open_problems(logged)
    assert key.startswith("uploads-misread file")
    assert cli(logged, "measure", MONDAY, FRIDAY)["silences"] == []
    path.write_bytes(versions[1])
    cli(logged, "import", "uploads", path)
    assert open_problems(logged) == {}


def die_before_measuring():
    from pipeline.measuring import updating

    updating.update = lambda home: os.kill(os.getpid(), signal.SIGKILL)


def test_uploads_that_a_killed_import_left_unmeasured_are_a_problem(logged, tmp_path):
    with_a_dead_gateway().write_csv(tmp_path / "log.csv")
    killed = Forked(logged, "import", "uploads", tmp_path / "log.csv", first=die_before_measuring)
    assert killed.wait() == -signal.SIGKILL
    assert list(open_problems(logged)) == ["uploads-unmeasured"]
    assert attempt(logged, "status", "--check").error == "1"
    cli(logged, "repair")
    assert list(open_problems(logged)) == [SILENT]


def test_a_silence_keeps_its_start_once_that_has_left_the_judged_days(logged, monkeypatch):
    monkeypatch.setattr(derivations, "JUDGED_DAYS_AT_MOST", 2)
    pipeline.import_uploads(with_a_dead_gateway(), logged)
    before = rows(logged, "SELECT id, since FROM silences")
    next_week = [day + timedelta(weeks=1) for day in (WEDNESDAY, THURSDAY)]
    pipeline.import_gps(pl.concat(map(SMALL.fixes, next_week)), logged)
    pipeline.run(*next_week, logged)
    pipeline.import_uploads(log_of(next_week, dead={DEAD_GATEWAY: (at(FRIDAY, 0), None)}), logged)
    assert rows(logged, "SELECT id, since FROM silences") == before
    assert SILENT in open_problems(logged)


def test_the_stored_scores_follow_the_same_place_setting(logged):
    """The gateways' stops get new ids 20 m away, which are the same poles only within 30 m."""
    moved = SMALL.stops.with_columns(
        stop_id="new-" + pl.col("stop_id"), lat=pl.col("lat") + 0.00018
    )
    pipeline.import_stops(moved, logged, valid_from=THURSDAY)
    planned = []
    for same_place_m in (30, 5):
        settings(logged, f"drift.same_place_m = {same_place_m}")
        cli(logged, "run", MONDAY, FRIDAY)
        query = f"SELECT planned_share FROM measured_scores WHERE day = '{THURSDAY}'"
        ((stored,),) = rows(logged, query)
        assert stored == pytest.approx(pipeline.measure(THURSDAY, home=logged).planned_share)
        planned.append(stored)
    assert planned[0] > planned[1] + 0.5
