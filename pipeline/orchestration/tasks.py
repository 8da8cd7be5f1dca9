"""The body of each task. Between tasks only a day and the name of its run travel."""

import logging
from datetime import date

from airflow.sdk import get_current_context
from airflow.sdk.exceptions import AirflowSkipException

from pipeline import days
from pipeline.daily import steps
from pipeline.daily.run import Run
from pipeline.drift import history
from pipeline.feeds import capture
from pipeline.ingest import gtfs, loading
from pipeline.operations import alerts, prune
from pipeline.orchestration import notifier, schedule
from pipeline.progress import log
from pipeline.reports import site
from pipeline.warehouse.home import Home

log.setLevel(logging.INFO)
logging.getLogger("httpx").setLevel(logging.WARNING)  # It logs every request, with its address.
Ticket = list[str]  # The day, and the name of its run.


def _scheduled() -> bool:
    return get_current_context()["dag_run"].run_type == "scheduled"


def _run(ticket: Ticket) -> Run:
    return Run(Home.open(), date.fromisoformat(ticket[0]), ticket[1])


def pull_recent() -> None:
    if not (home := Home.open()).feed_url:
        raise AirflowSkipException("This home pulls no feed.")
    log.info(capture.pull(home, capture.recent_minutes(home, days.now()), scheduled=_scheduled()))


def load_recent() -> None:
    home = Home.open()
    if not (span := loading.unloaded(home)):
        raise AirflowSkipException("There is no new reply.")
    log.info(loading.load(home, span))


def service_day() -> str:
    home, context = Home.open(), get_current_context()
    asked, logical_date = context["params"].get("day"), context["dag_run"].logical_date
    day = schedule.service_day(asked, logical_date, days.now(), home.settings.timezone)
    if _scheduled() and not home.feed_url and not home.partition("fixes", day).current():
        raise AirflowSkipException(f"This home pulls no feed, and has no fixes for {day}.")
    log.info(f"The day is {day}, in {home.settings.timezone}.")
    return str(day)


def refresh_stops() -> None:
    home = Home.open()
    log.info(f"Stops: {gtfs.refresh(home, home.today())}")


def pull_missing(day: str) -> None:
    if not (home := Home.open()).feed_url:
        log.info("This home pulls no feed; the day's stored fixes are used.")
        return
    wanted = capture.minutes_of(home, [date.fromisoformat(day)], days.now())
    log.info(capture.pull(home, wanted, scheduled=_scheduled()))


def load_fixes(day: str) -> Ticket:
    home, first = Home.open(), date.fromisoformat(day)
    account = loading.load(home, [first, first + days.ONE_DAY])
    run = Run.begin(home, first, force=get_current_context()["params"]["force"])
    log.info(account)
    return [day, run.name]


def run_step(name: str, ticket: Ticket) -> Ticket:
    getattr(steps, name)(_run(ticket))
    return ticket


def scenario_names() -> list[str]:
    names = list(Home.open().settings.daily_scenarios)
    log.info(f"Scenarios: {', '.join(names)}")
    return names


def select_sinks(ticket: Ticket, scenario: str) -> None:
    steps.select_sinks(_run(ticket), scenario)


def measure_drift() -> None:
    home = Home.open()
    done = history.catch_up(home)
    prune.sweep(home)
    log.info(f"Days whose drift was measured: {', '.join(map(str, done)) or 'none'}")


def send_alerts() -> None:
    home = Home.open()
    if not (home.settings.alerts.webhook_url or home.settings.alerts.notifier):
        texts = [alert.text for alert in alerts.current(home, days.now())]
        log.info(
            "\n".join([*texts, f"Alerts not sent, for want of alerts.webhook_url: {len(texts)}"])
        )
        return
    sent = alerts.deliver(
        home, days.now(), notifier.sender(home.settings.alerts, get_current_context())
    )
    log.info(f"Alerts sent: {', '.join(alert.key for alert in sent) or 'none'}")


def write_reports() -> None:
    home = Home.open()
    log.info(f"Pages written under {home.reports}: {len(site.build(home, None))}")
