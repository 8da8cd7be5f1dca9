"""The tasks' bodies on a fake clock, against a feed that forgets as the real one does."""

from dataclasses import dataclass, field
from datetime import date, timedelta
from types import SimpleNamespace
from unittest.mock import MagicMock

import polars as pl
import pytest

from pipeline import days, rio
from pipeline.errors import SinkdriftError
from pipeline.operations import catching_up, problems, status
from pipeline.reports import glance
from pipeline.simulator import server
from pipeline.simulator.city import City
from pipeline.simulator.feed import Feed
from pipeline.sources.feeds import fresh_stops
from pipeline.sources.feeds.minutes import capture
from pipeline.warehouse import partitions
from pipeline.warehouse.home import Home
from tests.support import MONDAY, ONLY_DELIVERY, TUESDAY, cli, fill, local_hour, rows, settings
from tests.system import live

CITY = City(lines=3, buses_per_line=3, brt_lines=1)
MINUTE = timedelta(minutes=1)
HOUR = timedelta(hours=1)


def at(day, hour=0):
    return days.start_of(date(2026, 3, day), CITY.timezone) + hour * HOUR


@pytest.fixture
def clock(simulator, home, monkeypatch):
    clock = SimpleNamespace(now=at(2))
    monkeypatch.setattr(days, "now", lambda: clock.now)
    monkeypatch.setenv("SINKDRIFT_HOME", str(home))
    simulator.feed = Feed.of_city(CITY)
    settings(home, ONLY_DELIVERY)
    return clock


@pytest.mark.parametrize(
    ("provider", "degraded", "open_ends"),
    [("sonda", False, {"102"}), ("conecta", True, {"100", "101"})],
)
def test_a_silent_provider_is_an_outage_for_the_buses_that_only_it_hears(
    simulator, clock, home, provider, degraded, open_ends
):
    # Either provider is the only one for 4 of the 15 buses.
    checks = f"[checks]\nmax_unheard_share = {0.25 if degraded else 0.3}\n"
    settings(home, ONLY_DELIVERY + "provider_silent_h = 3\n" + checks)
    clock.now = at(3, 1)
    simulator.retired = {provider: at(2, 14)}
    fresh_stops.refresh(Home.open(home), MONDAY)
    cli(home, "capture", MONDAY)
    cli(home, "run", MONDAY)
    assert rows(home, "SELECT degraded, incomplete_minutes FROM days") == [(degraded, 0)]
    ((seen,),) = rows(home, "SELECT observed FROM checks WHERE suite = 'providers' AND NOT passed")
    assert f"{provider} silent from 14:00 to midnight" in seen
    cut = rows(
        home, "SELECT bus_id, open_end FROM traces WHERE hour(ended) = 13 AND minute(ended) > 55"
    )
    assert {bus[4:7] for bus, _ in cut} == open_ends
    assert all(is_open for _, is_open in cut)
    # A bus with a second device is still heard.
    assert not any(bus.endswith("-2") for bus, _ in cut) or provider == "sonda"
    opened = Home.open(home)
    assert f"provider-silent {provider}" in [
        alert.key for alert in problems.find(opened, clock.now).problems
    ]
    assert not problems.find(opened, clock.now).allow_the_heartbeat
    settings(home, ONLY_DELIVERY + f'[capture]\noptional_providers = ["{provider}"]')
    cli(home, "run", MONDAY, "--force")
    assert rows(home, "SELECT degraded FROM days") == [(False,)]
    assert problems.find(Home.open(home), clock.now).allow_the_heartbeat


def test_hourly_capture_alone_loses_the_brt_and_the_page_says_so(simulator, clock, home):
    def heard(hour):
        return rows(
            home,
            "SELECT count(*) FROM provider_minutes WHERE provider = 'sonda' AND rows > 1 AND "
            f"hour(minute) = {hour}",
        )[0][0]

    simulator.history = server.REAL_HISTORY
    clock.now = at(2, 11) + 3 * MINUTE
    settings(home, "[capture]\nhistory_h = 1.1")
    opened = Home.open(home)
    capture.pull(opened, capture.recent_minutes(opened, clock.now), scheduled=True)
    assert heard(10) == 12
    assert "positions are being lost" in glance.page(opened, clock.now)
    for _ in range(20):
        clock.now += 3 * MINUTE
        capture.pull_fresh(opened)
    assert heard(11) == 60
    assert "being lost" not in glance.page(opened, clock.now)


def test_a_blocked_day_is_tried_a_few_times_and_holds_up_no_other(home, monkeypatch):
    settings(home, ONLY_DELIVERY)
    fill(
        home,
        [MONDAY, TUESDAY],
        change=lambda day, fixes: fixes.filter((local_hour() == 9) | (day == TUESDAY)),
    )
    opened = Home.open(home)
    now = at(4, 5)
    assert catching_up.due_days(opened, now + timedelta(days=7)) == []
    assert catching_up.run(opened, catching_up.due_days(opened, now), now) == [TUESDAY]
    assert catching_up.due_days(opened, now + 9 * HOUR) == []
    settings(home, ONLY_DELIVERY + "[scenarios.delivery]\ndeliver = 1\nwithin_s = 1")
    tried = []
    for hours in range(4, 30):
        opened = Home.open(home)
        due = catching_up.due_days(opened, now + hours * HOUR)
        tried += [hours] * (TUESDAY in due)
        catching_up.run(opened, [day for day in due if day == TUESDAY], now + hours * HOUR)
    assert tried == [4, 8, 12]


def test_upkeep_runs_a_day_imported_before_the_first_capture_but_not_a_scrap(simulator, home):
    settings(home, ONLY_DELIVERY)
    fill(home, [MONDAY, TUESDAY], change=lambda day, f: f if day == MONDAY else f.head(50))
    opened = Home.open(home)
    now = at(4, 12)
    capture.pull(opened, {now.date(): [at(4, 9)]}, scheduled=False)
    due = catching_up.due_days(opened, now)
    assert due == [MONDAY]
    catching_up.pull(opened, due)
    assert catching_up.run(opened, due, now) == [MONDAY]
    assert rows(home, "SELECT degraded, incomplete_minutes FROM days") == [(False, 0)]


def test_a_minute_that_the_feed_has_forgotten_is_not_complete(simulator, clock, home):
    clock.now = at(3, 9)
    simulator.history = server.REAL_HISTORY
    minutes = [at(2, 8), at(2, 10)]
    capture.pull(Home.open(home), {MONDAY: minutes}, scheduled=True)
    capture.pull(Home.open(home), {MONDAY: minutes[:1]}, scheduled=False)
    assert rows(home, "SELECT state FROM ledger ORDER BY minute") == [("given up",), ("complete",)]


def test_a_provider_that_rests_at_weekends_is_missed_only_on_monday(simulator, clock, home):
    def silent_after_pulling(day):
        clock.now = at(day, 18)
        minutes = [at(day, 17) + n * MINUTE for n in range(6)]
        opened = Home.open(home)
        capture.pull(opened, {date(2026, 3, day): minutes}, scheduled=False)
        return [each.subject for each in problems.find(opened, clock.now).problems if each.subject]

    simulator.retired = {"zirix": at(7)}
    assert [silent_after_pulling(day) for day in (6, 7, 8, 9)] == [[], [], [], ["zirix"]]


def test_days_that_stay_degraded_alert(home):
    settings(home, ONLY_DELIVERY + "degraded_days = 2")
    fill(home, [MONDAY, TUESDAY], change=lambda day, fixes: fixes.filter(local_hour() >= 14))
    kinds = []
    for day in (MONDAY, TUESDAY):
        cli(home, "run", day)
        kinds.append([alert.kind for alert in problems.find(Home.open(home), at(4, 7)).problems])
    assert kinds == [[], ["days-degraded"]]
    assert problems.find(Home.open(home), at(30)).problems == []


@dataclass
class Scheduler:
    """Calls the tasks in the order of their DAGs, less often than Airflow does, to be quick."""

    tasks: object
    skipped: type
    context: dict = field(default_factory=dict)

    def attempt(self, task, *arguments):
        try:
            return task(*arguments) or True
        except (self.skipped, SinkdriftError):
            return None

    def tick(self, now):
        from pipeline.orchestration import fresh_task

        tasks = self.tasks
        local = now.astimezone(days.zone(CITY.timezone))
        published = False
        self.attempt(fresh_task.pull_fresh)
        if local.minute == 0 and local.hour % 3 == 0:
            for task in (
                tasks.pull_recent,
                tasks.load_recent,
                tasks.send_alerts,
                tasks.apply_retention,
            ):
                self.attempt(task)
            due = self.attempt(tasks.pull_due_days)
            published = due and self.attempt(tasks.run_due_days, due)
        if (local.hour, local.minute) == (1, 36):
            published = self.attempt(self.daily)
        if published:
            tasks.measure_drift(), tasks.send_alerts(), tasks.write_reports()

    def daily(self):
        tasks = self.tasks
        day = self.tasks.service_day()
        tasks.refresh_stops(), tasks.pull_missing(day)
        ticket = tasks.flag_buses(tasks.find_contacts(tasks.check_feed(tasks.load_fixes(day))))
        for name in tasks.scenario_names():
            tasks.select_sinks(ticket, name)
        tasks.publish(tasks.check_selections(ticket))


@pytest.mark.slow
def test_three_weeks_with_nobody_watching(simulator, clock, home, tmp_path, monkeypatch):
    monkeypatch.setenv("AIRFLOW_HOME", str(tmp_path / "airflow"))
    from airflow.sdk.exceptions import AirflowSkipException

    from pipeline.orchestration import tasks

    context = {
        "params": {"force": False},
        "dag_run": SimpleNamespace(run_type="scheduled", logical_date=None),
        "outlet_events": MagicMock(),
    }
    monkeypatch.setattr(tasks, "get_current_context", lambda: context)
    monkeypatch.setattr(partitions, "REPLACED_GRACE_S", 0)  # It goes by the files' real times.
    simulator.history = server.REAL_HISTORY
    simulator.retired = {"zirix": at(15, 10)}
    simulator.feed.late_s = 5 * 3600
    off_from = at(10, 7)
    off_until = at(13, 7)
    scheduler = Scheduler(tasks, AirflowSkipException)
    with live.webhook() as (url, heard), live.webhook() as (heartbeat, beats):
        settings(
            home,
            ONLY_DELIVERY
            + f'webhook_url = "{url}"\nheartbeat_url = "{heartbeat}"\n[retention]\ncontacts_days '
            "= 4\nreports_days = 4",
        )
        clock.now = at(2, 3)
        beaten = {}
        while (now := clock.now) <= at(23, 12):
            if now == at(18):
                simulator.feed.stops = CITY.stops.with_columns(stop_id="x" + pl.col("stop_id"))
            if not off_from <= now < off_until:
                before = len(beats)
                scheduler.tick(now)
                beaten[now] = len(beats) > before
            clock.now += 12 * MINUTE

    # The feed keeps a day, so of the days off only the last can be had.
    states = {
        row.day.day: row.state
        for row in status.status(Home.open(home), now).days
        if 2 <= row.day.day < 23
    }
    assert {day for day, state in states.items() if state != "published"} <= {11}
    assert len(states) >= 20
    assert rows(
        home,
        "SELECT day(day) FROM days WHERE degraded AND month(day) = 3 AND day(day) > 1 ORDER BY 1",
    ) == [(10,), (12,)]
    assert rows(home, "FROM drift_events") == []
    assert len(rows(home, "SELECT DISTINCT valid_from FROM stops")) == 2

    stored = set(rows(home, "SELECT bus_id, epoch(instant)::BIGINT, lat, lon FROM fixes"))
    minute = at(2, 3)
    epoch = pl.col("datetime").str.to_datetime(time_zone="UTC").dt.epoch("s")
    while minute < at(23, 11):
        if not off_from - rio.BRT_HISTORY <= minute < off_until:
            offered = simulator.feed.rows(minute).filter(pl.col("latitude") != 0)
            offered = offered.filter((pl.col("fornecedor") != "zirix") | (minute < at(15, 10)))
            assert (
                set(offered.select("id_veiculo", epoch, "latitude", "longitude").rows()) <= stored
            )
        minute += MINUTE

    keys = [alert["key"] for alert in heard]
    assert len(keys) == len(set(keys))
    assert {"provider-silent zirix", "day-late 2026-03-11"} <= set(keys)
    assert {alert["kind"] for alert in heard} <= {"provider-silent", "day-late", "day-blocked"}
    assert beaten[at(9, 12)]
    assert beaten[at(14, 12)]
    assert not beaten[at(17, 12)]

    assert len(rows(home, "SELECT DISTINCT day FROM moments")) <= 4
    assert len(list(home.glob("reports/2026*"))) <= 4
    pointers = home.glob(f"tables/*/*/{partitions.POINTER}")
    versions = [len(list(pointer.parent.glob("*/"))) for pointer in pointers]
    assert max(versions) == 1
    assert not list(home.glob("tmp/*"))
