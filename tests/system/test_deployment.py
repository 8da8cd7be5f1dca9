"""Airflow where people run it: behind proxies, under a sub-path, and moved."""

import shutil
import sqlite3
from contextlib import closing
from datetime import timedelta
from urllib.parse import parse_qsl, urlsplit

import pytest

from pipeline import days
from pipeline.orchestration import embedded, housekeeping
from pipeline.simulator import server
from pipeline.simulator.city import City
from pipeline.simulator.feed import Feed
from pipeline.sources.feeds.minutes import capture
from pipeline.warehouse.home import Home
from tests.browser import browser_page, needs_chromium
from tests.support import ONLY_DELIVERY, rows, settings
from tests.system import live


def test_the_services_logs_are_kept_short(tmp_path, monkeypatch):
    monkeypatch.setattr(housekeeping, "SERVICE_LOG_BYTES", 100)
    with (tmp_path / "scheduler.log").open("a", buffering=1) as service:
        service.write("x" * 500 + "\n")
        housekeeping.clean({"AIRFLOW_HOME": str(tmp_path)}, None)
        service.write("next\n")
    assert (tmp_path / "scheduler.log").read_text() == "next\n"
    assert (tmp_path / "scheduler.log.1").stat().st_size == 50


@pytest.mark.slow
def test_behind_a_proxy_and_a_backlog_fresh_minutes_are_in_time_and_missed_days_are_run(
    home, simulator
):
    simulator.feed = Feed.of_city(City(lines=3, buses_per_line=3, brt_lines=1))
    simulator.history = {"sonda": server.REAL_HISTORY["sonda"]}
    settings(home, ONLY_DELIVERY + "[catch_up]\ndays = 3")
    opened = Home.open(home)
    started = days.now()
    day = opened.today() - timedelta(days=6)
    long_ago = capture.minutes_of(opened, [day], started)
    capture.pull(opened, {day: long_ago[day][:1]}, scheduled=False)
    last = days.day_of(started - timedelta(hours=4), opened.settings.timezone) - days.ONE_DAY
    missed = {(last - timedelta(days=n),) for n in (1, 2)}
    # At this rate the backlog holds the feed for over five minutes.
    with live.refusing_proxy() as proxy, live.up(home, proxy | {"SINKDRIFT_FEED_RATE": "14"}):
        live.eventually(lambda: missed <= set(rows(home, "SELECT day FROM standing_scores")), 1500)
        until = days.now() - timedelta(minutes=7)
    first_asked = {}
    for instant, target, _ in simulator.requests:
        first_asked.setdefault(dict(parse_qsl(urlsplit(target).query)).get("minuto_utc"), instant)
    minute = started.replace(second=0, microsecond=0)
    assert minute < until
    while minute < until:
        assert first_asked[f"{minute:%Y-%m-%dT%H:%M:00Z}"] - minute.timestamp() < 660
        minute += timedelta(minutes=1)


@pytest.mark.slow
@needs_chromium
def test_a_moved_home_under_a_sub_path_keeps_its_pools_and_cleans_up_after_itself(
    own_week, tmp_path, caplog
):
    env = embedded.environment(Home.open(own_week))
    embedded.prepare(env)
    embedded.airflow(env, "pools", "set", "sinkdrift_work", "7", "Raised by the operator.")
    moved = Home.open(shutil.move(own_week, tmp_path / "moved"))
    port = live.free_port()
    address = f"http://127.0.0.1:{port}/air"
    env = embedded.environment(moved, port) | {
        "AIRFLOW__API__BASE_URL": address,
        "AIRFLOW__CORE__EXECUTION_API_SERVER_URL": f"{address}/execution/",
    }
    embedded.prepare(env)
    password = embedded.password(moved)
    with embedded.running(env), browser_page() as page:
        api = live.Api(address, password)
        assert api.get("/pools/sinkdrift_work")["slots"] == 7
        assert api.outcomes("sinkdrift_fresh")
        assert "provisional sinks" in live.log_in(page, api).locator("#lead").inner_text()
    assert not own_week.exists()

    def execute(statement):
        with closing(sqlite3.connect(embedded.folder_of(moved) / "airflow.db")) as database:
            return database.execute(statement).fetchone()

    def counts():
        (entries,) = execute("SELECT count(*) FROM log")
        return entries, len(list(moved.root.glob("airflow/logs/**/*.log")))

    before = counts()
    housekeeping.clean(env, 14)
    assert min(before) > 0
    assert counts() >= before
    with pytest.MonkeyPatch.context() as patch:
        later = days.now() + timedelta(days=15)
        patch.setattr(days, "now", lambda: later)
        execute("CREATE TRIGGER kept BEFORE DELETE ON job BEGIN SELECT raise(ABORT, 'no'); END")
        housekeeping.clean(env, 14)
    assert counts()[0] < before[0]
    assert counts()[1] == 0
    assert "`airflow db clean` failed" in caplog.text
    assert "job" in caplog.text
