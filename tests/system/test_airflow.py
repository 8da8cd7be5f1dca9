"""The DAGs under a real scheduler, started as a user starts it."""

import re
import shutil
import sqlite3
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from datetime import datetime
from urllib.parse import urldefrag, urljoin

import httpx
import polars as pl
import psutil
import pytest
from playwright.sync_api import expect

from pipeline import days
from tests.browser import browser_page, needs_chromium
from tests.support import FRIDAY, MONDAY, THURSDAY, cli, fill, local_hour, rows
from tests.system import live

BROKEN_DAY = MONDAY - days.ONE_DAY
# Tasks are forked from the scheduler, so each is spared importing these. And no process need
# search what it imports for garbage again and again.
LOCAL_SETTINGS = """
import gc, sys
gc.set_threshold(100_000)
if "scheduler" in sys.argv:
    import tests.libraries
"""


@pytest.fixture(scope="module")
def airflow(week, tmp_path_factory):
    """A week whose Friday is yet to be published, and a day too broken to trust.

    It starts behind a proxy that refuses everything, from a folder that holds a pipeline.py.
    """
    home = shutil.copytree(week, tmp_path_factory.mktemp("airflow") / "home")
    for group in ("results", "drift"):
        shutil.rmtree(home / "tables" / group / str(FRIDAY))
    fill(home, [BROKEN_DAY], change=lambda day, fixes: fixes.filter(local_hour() == 9))
    cli(home, "export", THURSDAY, home.parent / "sinks.csv")
    cli(home, "installed", home.parent / "sinks.csv", "--from", THURSDAY)
    (home.parent / "pipeline.py").write_text("")
    (home / "airflow/config").mkdir(parents=True)
    (home / "airflow/config/airflow_local_settings.py").write_text(LOCAL_SETTINGS)
    with live.webhook() as (url, heard), live.refusing_proxy() as proxy:
        env = {"SINKDRIFT_ALERTS__WEBHOOK_URL": url, "SINKDRIFT_ALERTS__MIN_FREE_GB": "1e-9"}
        env |= proxy | {"SINKDRIFT_DRIFT__INSTALLED_THRESHOLD": "0.99"}
        with live.up(home, env, cwd=home.parent) as (api, process):
            api.home = home
            api.heard = heard
            api.friday = api.trigger(FRIDAY)
            api.broken = api.trigger(BROKEN_DAY)
            assert api.ended(api.friday) == "success"
            assert api.ended(api.broken) == "failed"
            assert api.outcomes("sinkdrift_drift") == ["success"]
            yield api
            children = psutil.Process(process.pid).children(recursive=True)
    assert process.returncode == 0
    assert len(children) >= 3
    assert [child for child in children if child.is_running() and child.status() != "zombie"] == []


def test_the_daily_dag_stores_what_the_command_stores(airflow, week):
    for view in ("sinks", "selections", "traces", "drift"):
        same_days = f"FROM {view} WHERE day >= '{MONDAY}' ORDER BY ALL"
        assert rows(airflow.home, same_days) == rows(week, same_days)


def test_the_dags_are_on_described_and_guarded(airflow):
    dags = airflow.get("/dags")["dags"]
    assert sorted(dag["dag_id"] for dag in dags) == [
        "sinkdrift_capture",
        "sinkdrift_daily",
        "sinkdrift_drift",
        "sinkdrift_fresh",
        "sinkdrift_upkeep",
    ]
    for dag in dags:
        assert dag["description"]
        assert not dag["is_paused"]
        for task in airflow.get(f"/dags/{dag['dag_id']}/tasks")["tasks"]:
            assert task["doc_md"]
            assert task["retries"]
            assert task["execution_timeout"]


def test_the_hourly_capture_pulls_nothing_into_a_home_of_files(airflow):
    airflow.start("sinkdrift_capture")
    assert set(airflow.outcomes("sinkdrift_capture", at_least=2)) == {"success"}
    assert {*airflow.outcomes("sinkdrift_fresh"), *airflow.outcomes("sinkdrift_upkeep")} == {
        "success"
    }
    assert not (airflow.home / "raw").exists()


def test_assets_show_the_lineage(airflow):
    assets = {asset["name"]: asset for asset in airflow.get("/assets")["assets"]}
    published = assets["sinkdrift_published_day"]
    assert len(assets) == 7
    assert {task["task_id"] for task in published["producing_tasks"]} == {
        "publish",
        "run_due_days",
    }
    assert published["scheduled_dags"][0]["dag_id"] == "sinkdrift_drift"


def test_the_events_say_which_day_it_was_and_the_history_is_exported(airflow):
    assets = {asset["name"]: asset for asset in airflow.get("/assets")["assets"]}
    assert assets["sinkdrift_history"]["uri"] == (airflow.home / "history").as_uri()
    events = airflow.get("/assets/events")["asset_events"]
    assert events
    assert all(event["extra"] for event in events)
    (published,) = (each["extra"] for each in events if each["source_task_id"] == "publish")
    assert (published["day"], published["state"]) == (str(FRIDAY), "published")
    assert published["buses_flagged"] == 5
    assert published["sinks"]["delivery"] > 0
    assert pl.read_parquet(airflow.home / "history/selections")["day"].max() == FRIDAY


def test_tasks_show_their_scenario_and_end_with_their_figures(airflow):
    mapped = airflow.get(f"{airflow.friday}/taskInstances/select_sinks/listMapped")[
        "task_instances"
    ]
    assert sorted(task["rendered_map_index"] for task in mapped) == ["delivery", "paper", "service"]
    assert "flag_buses: in_service 9, frozen 1" in airflow.log(airflow.friday, "flag_buses")[-1]
    assert "expected fixes in at least 6 hours" in airflow.log(airflow.broken, "check_feed")[-1]


def test_a_blocked_day_and_a_set_under_its_threshold_each_reach_the_webhook_exactly_once(airflow):
    airflow.start("sinkdrift_drift")  # It ends by sending what is due.
    assert airflow.outcomes("sinkdrift_drift", at_least=2) == ["success"] * 2
    assert sorted(alert["key"] for alert in airflow.heard) == [
        f"day-blocked {BROKEN_DAY}",
        f"installed-under-threshold {FRIDAY}",
    ]


def unpause(airflow):
    return airflow.client.patch("/dags/sinkdrift_daily", json={"is_paused": False}).status_code


def test_writes_at_once_do_not_lock_each_other_out(airflow):
    with ThreadPoolExecutor(4) as users:
        assert set(users.map(unpause, [airflow] * 40)) == {200}


def test_a_write_outwaits_a_long_transaction(airflow):
    database = sqlite3.connect(airflow.home / "airflow" / "airflow.db", timeout=60)
    with ThreadPoolExecutor(1) as user, closing(database):
        database.execute("BEGIN IMMEDIATE")
        status = user.submit(unpause, airflow)
        time.sleep(6)  # SQLite's default wait is 5 s.
        database.rollback()
    assert status.result() == 200


def test_the_scheduler_starts_once_the_api_server_answers(airflow):
    def logged_at(service, words):
        lines = (airflow.home / "airflow" / f"{service}.log").read_text().splitlines()
        return datetime.fromisoformat(next(line for line in lines if words in line).split()[0])

    assert logged_at("api-server", "Uvicorn running") < logged_at("scheduler", "Loaded executor")


def test_every_part_of_airflow_is_healthy(airflow):
    health = airflow.get("/monitor/health")
    parts = ("metadatabase", "scheduler", "triggerer", "dag_processor")
    assert [health[part]["status"] for part in parts] == ["healthy"] * 4


def test_a_run_links_to_its_days_report_also_if_the_day_is_blocked(airflow):
    assert (airflow.home / f"reports/{BROKEN_DAY}/index.html").exists()
    for run, task, day in (
        (airflow.friday, "publish", FRIDAY),
        (airflow.broken, "check_feed", BROKEN_DAY),
    ):
        (link,) = airflow.get(f"{run}/taskInstances/{task}/links")["extra_links"].values()
        assert f"{day}</h1>" in airflow.client.get(link).text


def test_every_link_of_the_runbook_leads_to_its_section(airflow):
    runbook = f"{airflow.address}/sinkdrift/runbook"
    text = airflow.client.get(runbook).text
    links = set(re.findall(r'<a href="([^"]+)"', text))
    assert ".md" not in text
    assert len(links) > 5
    for link in links:
        address, anchor = urldefrag(urljoin(runbook, link))
        page = airflow.client.get(address)
        assert page.status_code == 200, link
        assert not anchor or f'id="{anchor}"' in page.text, link


@needs_chromium
def test_a_visitor_is_led_to_the_login_and_sees_no_report_after_the_logout(airflow):
    report = f"{airflow.address}/sinkdrift/reports/{FRIDAY}/index.html"
    with browser_page() as page:
        page.set_default_timeout(90_000)
        page.goto(report)
        page.click("text=Log in")
        page.fill("input[name=username]", "admin")
        page.fill("input[name=password]", airflow.password)
        page.click("button[type=submit]")
        page.wait_for_url(report)
        page.click("text=At a glance")
        expect(page.locator("h1")).to_have_text("At a glance", timeout=90_000)
        page.goto(report)
        page.goto(f"{airflow.address}/api/v2/auth/logout")
        page.wait_for_selector("input[name=username]")
        page.go_back()
        expect(page.locator("body")).to_contain_text("only for those who are logged in")


def test_the_page_is_only_for_those_logged_in(airflow):
    for path in (
        "",
        "alerts",
        "buses",
        "runbook",
        "manual/drift",
        "reports/index.html",
        "reports/plotly.min.js",
    ):
        url = f"{airflow.address}/sinkdrift/{path}"
        assert httpx.get(url, timeout=60).status_code == 401
        assert httpx.get(url, headers={"cookie": "_token=wrong"}).status_code == 403
        assert airflow.client.get(url).status_code == 200
    assert (
        airflow.client.get(f"{airflow.address}/sinkdrift/reports/..%2Fhome.json").status_code == 404
    )


@needs_chromium
def test_a_user_logs_in_and_reads_the_figures(airflow):
    share = cli(airflow.home, "trend", "delivery")[-1]["delivered_share"]
    with browser_page() as page:
        frame = live.log_in(page, airflow)
        said = f"installed sinks would deliver {share:.1%} of the data within 30 min on {FRIDAY}"
        expect(frame.locator("#lead")).to_contain_text(said, timeout=90_000)
        expect(frame.locator("#day")).to_contain_text(f"{FRIDAY} published")
        expect(frame.locator("#calendar .blocked")).to_contain_text(str(BROKEN_DAY.day))
        expect(frame.locator("#alerts")).to_contain_text("is blocked")
        frame.get_by_role("link", name="What to do").last.click()
        expect(frame.locator("h2:target")).to_have_text("installed-under-threshold")
        for link, words in (("Past alerts", "There are none"), ("5 buses", "SIM-FROZEN")):
            frame.get_by_role("link", name="At a glance").click()
            frame.get_by_role("link", name=link).click()
            expect(frame.locator("main")).to_contain_text(words)
        frame.get_by_role("link", name="At a glance").click()
        frame.get_by_role("link", name=str(FRIDAY)).click()
        frame.locator(".map .main-svg").first.wait_for()
