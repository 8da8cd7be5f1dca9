"""Airflow where people run it: with old DAG files, behind proxies, under a sub-path, and moved."""

import json
import shutil
import socketserver
import sqlite3
import subprocess
import sys
import threading
import tomllib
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
from tests.support import MONDAY, ONLY_DELIVERY, ROOT, SMALL, fill, rows, settings
from tests.system import live

LATER_DAGS = ["sinkdrift_fresh", "sinkdrift_upkeep"]
RUN_DAGS = """
import gc, json, os, sys
gc.disable()
from airflow.dag_processing.bundles.manager import DagBundlesManager
from airflow.dag_processing.dagbag import DagBag, sync_bag_to_db
DagBundlesManager().sync_bundles_to_db()
bag = DagBag()
sync_bag_to_db(bag, "dags-folder", None)
for runs, variables in json.loads(sys.argv[1]):
    os.environ.update(variables)
    for name, conf in runs.items():
        assert bag.dags[name].test(logical_date=None, run_conf=conf).state == "success", name
"""


@pytest.fixture(scope="module")
def migrated(tmp_path_factory):
    """The folder of an Airflow whose database is made, for tests to copy."""
    empty = Home.open(tmp_path_factory.mktemp("migrated"))
    embedded.airflow(embedded.environment(empty), "db", "migrate")
    return embedded.folder_of(empty)


class Mailbox(socketserver.StreamRequestHandler):
    """Just enough SMTP to take a message."""

    def handle(self):
        self.wfile.write(b"220 ready\r\n")
        for line in self.rfile:
            if line.upper().startswith(b"DATA"):
                self.wfile.write(b"354 go on\r\n")
                self.server.mail.append(b"".join(iter(self.rfile.readline, b".\r\n")).decode())
            self.wfile.write(b"221 bye\r\n" if line.upper().startswith(b"QUIT") else b"250 ok\r\n")


def dag_files(release):
    folder = ROOT / f"tests/promises/dags-{release}"
    return {path.stem: path.read_bytes() for path in sorted(folder.glob("*.py"))}


def test_the_dag_files_of_the_newest_release_work(home, migrated):
    """Those that are as they were in the release before have run in its test."""
    changed = [name for name, text in dag_files("0.3").items() if text != dag_files("0.2")[name]]
    assert "sinkdrift_fresh" in changed
    with server.Simulator(Feed.of_city(SMALL)) as feed:
        pulling = {
            "SINKDRIFT_FEED_URL": feed.feed_url,
            "SINKDRIFT_FEED_RATE": "5000",
            "SINKDRIFT_CAPTURE__HISTORY_H": "1",
        }
        run_dags(home, migrated, "0.3", [({name: {} for name in changed}, pulling)])
    assert rows(home, "FROM ledger WHERE state = 'complete'")


def run_dags(home, migrated, release, runs):
    """Run a release's DAGs in one process. Each group of runs comes with its variables."""
    opened = Home.open(home)
    env = embedded.environment(opened)
    env["AIRFLOW__CORE__DAGS_FOLDER"] = str(ROOT / f"tests/promises/dags-{release}")
    embedded.folder_of(opened).mkdir(parents=True)
    shutil.copy(migrated / "airflow.db", embedded.folder_of(opened))
    command = [sys.executable, "-c", RUN_DAGS, json.dumps(runs)]
    done = subprocess.run(command, env=env, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout[-3000:] + done.stderr[-3000:]


@pytest.mark.parametrize(("release", "later_dags"), [("0.1", []), ("0.2", LATER_DAGS)])
def test_copies_of_the_released_dag_files_work_and_send_the_manuals_email(
    home, migrated, monkeypatch, release, later_dags
):
    manual = (ROOT / "docs/operating.md").read_text()
    example = next(block for block in manual.split("```toml\n") if "SmtpNotifier" in block).split(
        "```"
    )[0]
    sender = tomllib.loads(example)["alerts"]["notifier_args"]["from_email"]
    fill(home, [MONDAY])
    settings(
        home,
        example
        + "min_free_gb = 1e9\n[scenarios.paper]\nenabled = false\n[scenarios.service]\nenabled = "
        "false",
    )
    with (
        server.Simulator(Feed.of_city(SMALL)) as feed,
        socketserver.TCPServer(("127.0.0.1", 0), Mailbox) as smtp,
    ):
        smtp.mail = []
        threading.Thread(target=smtp.serve_forever, daemon=True).start()
        address = f"smtp://127.0.0.1:{smtp.server_address[1]}?disable_ssl=true&disable_tls=true"
        monkeypatch.setenv("AIRFLOW_CONN_SMTP_DEFAULT", address)
        pulling = {
            "SINKDRIFT_FEED_URL": feed.feed_url,
            "SINKDRIFT_FEED_RATE": "5000",
            "SINKDRIFT_CAPTURE__HISTORY_H": "1",
            "SINKDRIFT_RETENTION__SCHEDULED": "false",
        }
        runs = [
            ({"sinkdrift_daily": {"day": str(MONDAY)}, "sinkdrift_drift": {}}, {}),
            ({name: {} for name in ["sinkdrift_capture", *later_dags]}, pulling),
        ]
        run_dags(home, migrated, release, runs)
        smtp.shutdown()
    assert len(rows(home, "FROM standing_scores")) == 1 and (home / "reports/index.html").exists()
    ((state, minutes),) = rows(home, "SELECT state, count(*) FROM ledger GROUP BY 1")
    assert state == "complete" and 56 <= minutes <= 58
    assert [mail for mail in smtp.mail if "Subject: sinkdrift: disk-low" in mail and sender in mail]


def test_the_services_logs_are_kept_short(tmp_path, monkeypatch):
    monkeypatch.setattr(housekeeping, "SERVICE_LOG_BYTES", 100)
    with (tmp_path / "scheduler.log").open("a", buffering=1) as service:
        service.write("x" * 500 + "\n")
        housekeeping.clean({"AIRFLOW_HOME": str(tmp_path)}, None)
        service.write("next\n")
    assert (tmp_path / "scheduler.log").read_text() == "next\n" and (
        tmp_path / "scheduler.log.1"
    ).stat().st_size == 50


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
        assert api.get("/pools/sinkdrift_work")["slots"] == 7 and api.outcomes("sinkdrift_fresh")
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
    assert min(before) > 0 and counts() >= before
    with pytest.MonkeyPatch.context() as patch:
        later = days.now() + timedelta(days=15)
        patch.setattr(days, "now", lambda: later)
        execute("CREATE TRIGGER kept BEFORE DELETE ON job BEGIN SELECT raise(ABORT, 'no'); END")
        housekeeping.clean(env, 14)
    assert counts()[0] < before[0] and counts()[1] == 0
    assert "`airflow db clean` failed" in caplog.text and "job" in caplog.text
