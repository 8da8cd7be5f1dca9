"""The body of each task. Between tasks only a day and the name of its run travel."""

import re
from collections.abc import Callable
from contextlib import suppress
from datetime import date
from typing import Any

import msgspec
from airflow.sdk import Asset, get_current_context
from airflow.sdk.exceptions import AirflowSkipException
from airflow.sdk.observability.stats import Stats

from pipeline import days, words
from pipeline.daily import run, steps
from pipeline.daily.run import Draft, Published
from pipeline.drift import history
from pipeline.drift.rolling.stored import RollingHistory
from pipeline.errors import BlockedError, SinkdriftError
from pipeline.measuring import updating
from pipeline.operations import (
    backups,
    catching_up,
    exported_history,
    metrics,
    problems,
    prune,
    sending,
    status,
)
from pipeline.operations.alert import Alert
from pipeline.orchestration import notifier, schedule, wiring
from pipeline.progress import log
from pipeline.reports import site
from pipeline.sources.feeds import fresh_stops, kinds, loading
from pipeline.sources.uploads import folder as upload_folder
from pipeline.sources.uploads import folder_record
from pipeline.warehouse import datasets, day_state, forgotten, routes
from pipeline.warehouse.home import Home

Ticket = list[str]  # The day, and the name of its run.


def _scheduled() -> bool:
    return get_current_context()["dag_run"].run_type == "scheduled"


def _tell(asset: Asset, **facts: Any) -> None:
    """Give this task's event of an asset its facts, which the DAGs downstream can read."""
    get_current_context()["outlet_events"][asset].extra = msgspec.to_builtins(facts)


def _last_day(home: Home) -> dict[str, Any]:
    """Return the figures of the last day that was published, if there is one."""
    last = day_state.published_days(home.frozen())[-1:]
    return metrics.of_day(home, last[0]) if last else {}


def _run(ticket: Ticket) -> Draft | Published:
    return run.resume(Home.open(), date.fromisoformat(ticket[0]), ticket[1])


def _step(step: Callable[..., steps.Findings], ticket: Ticket, *arguments: str) -> Ticket:
    """Perform a step of a draft. For a published run, only repeat what the step found."""
    name = " ".join([step.__name__, *arguments])
    resumed = _run(ticket)
    try:
        if isinstance(resumed, Published):
            figures = resumed.figures_of(name)
        else:
            figures = steps.perform(resumed, step, *arguments)
    except BlockedError:  # No drift run follows, which would write the page that the error names.
        site.write_day(Home.open(), resumed.day)
        log.info(f"The day's report: {wiring.report_address(resumed.day)}")
        raise
    said = _in_words(figures) if figures else "it is newer than this day's results; `force` adds it"
    log.info(f"{ticket[0]} {name}: {said}")
    return ticket


def _in_words(figures: dict[str, Any]) -> str:
    flat: dict[str, Any] = {}
    for name, value in figures.items():
        flat |= value if isinstance(value, dict) else {name: value}
    return ", ".join(f"{name} {value}" for name, value in flat.items())


def pull_recent() -> None:
    """Pull the minutes that are still missing from the last day or so."""
    feed = kinds.of_home(Home.open())
    if not feed:
        raise AirflowSkipException("This home pulls no feed.")
    outcome = feed.pull_recent(scheduled=_scheduled())
    log.info(outcome)
    _tell(wiring.RAW, outcome=outcome)


def load_recent() -> None:
    """Load all the saved replies that are not in the fixes yet."""
    home = Home.open()
    span = loading.unloaded(home)
    try:
        if span and home.settings.positions.url and not routes.are_stored(home):
            refresh_stops()  # Without the routes, trains would be stored as buses.
        if span:
            account = loading.load(home, span)
            log.info(account)
            _tell(wiring.FIXES, days=account.days, stored=account.stored)
    finally:  # The gateways' logs do not depend on the feed.
        has_uploads = _take_uploads(home)
    if not (span or has_uploads):
        raise AirflowSkipException("There is no new reply or log.")


def _take_uploads(home: Home) -> bool:
    """Take and measure the folder's new uploads. Return whether there were any."""
    with home.lock(folder_record.LOCK):
        logged = upload_folder.take(home)
        updating.update(home)  # New fixes may also have made a sensor known.
    if logged:
        log.info(f"Days with new uploads: {words.day_ranges(logged)}")
    if logged and datasets.HEARING_DAYS.keys(home):
        site.build(home, None)
    return bool(logged)


def service_day() -> str:
    """Return the day that this DAG run is for: the one that was asked for, or else the scheduled
    one.
    """
    home = Home.open()
    context = get_current_context()
    asked = context["params"].get("day")
    logical_date = context["dag_run"].logical_date
    day = schedule.service_day(asked, logical_date, days.now(), home.settings.timezone)
    feed = kinds.of_home(home)
    if _scheduled() and not feed and not datasets.FIXES.current(home, day):
        raise AirflowSkipException(f"This home pulls no feed, and has no fixes for {day}.")
    if _scheduled() and day in forgotten.days_of(home):
        raise AirflowSkipException(f"{day} has been forgotten. `capture {day}` brings it back.")
    if _scheduled() and feed and not feed.is_worth_running(day):
        raise AirflowSkipException(f"Polling had not begun at the start of {day}.")
    log.info(f"The day is {day}, in {home.settings.timezone}.")
    return str(day)


def refresh_stops() -> None:
    """Download the GTFS, and store its stops if they have changed."""
    home = Home.open()
    outcome = fresh_stops.refresh(home, home.today())
    log.info(f"Stops: {outcome}")
    _tell(wiring.STOPS, day=home.today(), outcome=outcome)


def pull_missing(day: str) -> None:
    """Pull whatever the feed still has of a day's missing minutes."""
    _tell(wiring.RAW, day=day)
    feed = kinds.of_home(Home.open())
    if not feed:
        log.info("This home pulls no feed; the day's stored fixes are used.")
        return
    pulled = feed.pull_days([date.fromisoformat(day)], scheduled=_scheduled())
    log.info(pulled)
    _tell(wiring.RAW, day=day, minutes=pulled.minutes)


def load_fixes(day: str) -> Ticket:
    """Load a day's replies, begin its run, and return the ticket that the next tasks pass on."""
    home = Home.open()
    first = date.fromisoformat(day)
    account = loading.load(home, [first, first + days.ONE_DAY])
    begun = run.begin(home, first, force=get_current_context()["params"]["force"])
    log.info(account)
    _tell(wiring.FIXES, day=day, days=account.days, stored=account.stored)
    return [day, begun.folder.name]


def check_feed(ticket: Ticket) -> Ticket:
    """Check how complete the day is."""
    return _step(steps.check_feed, ticket)


def find_contacts(ticket: Ticket) -> Ticket:
    """Find each bus's contacts with the stops."""
    return _step(steps.find_contacts, ticket)


def flag_buses(ticket: Ticket) -> Ticket:
    """Flag the buses that were out of service."""
    return _step(steps.flag_buses, ticket)


def scenario_names() -> list[str]:
    """Return the names of the scenarios that run every day."""
    names = list(Home.open().settings.daily_scenarios)
    log.info(f"Scenarios: {', '.join(names)}")
    return names


def select_sinks(ticket: Ticket, scenario: str) -> None:
    """Choose the sinks for one scenario."""
    _step(steps.select_sinks, ticket, scenario)


def check_selections(ticket: Ticket) -> Ticket:
    """Check that every scenario's sinks really meet its goal."""
    return _step(steps.check_selections, ticket)


def publish(ticket: Ticket) -> Ticket:
    """Publish the day's results, and announce them through the asset."""
    resumed = _run(ticket)
    steps.announce(resumed.publish(steps.GATHERED) if isinstance(resumed, Draft) else resumed)
    log.info(f"The day's report: {wiring.report_address(resumed.day)}")
    _tell(wiring.PUBLISHED, **metrics.of_day(Home.open(), resumed.day))
    return ticket


def run_step(name: str, ticket: Ticket) -> Ticket:
    """Run a step by its name, as copies of the DAG files of release 0.1 do."""
    by_name = {
        each.__name__: each
        for each in (check_feed, find_contacts, flag_buses, check_selections, publish)
    }
    return by_name[name](ticket)


def measure_drift() -> None:
    """Do three steps in one task, as copies of the DAG files from before release 0.5 do."""
    score_days()
    roll_plan()
    with suppress(AirflowSkipException):
        export_history()


def roll_plan() -> None:
    """Bring the rolling plan up to the last published day."""
    home = Home.open()
    history.roll_plan(home)
    log.info(RollingHistory.of(home).headline)


def score_days() -> None:
    """Score the standing set on the new days, and look for events."""
    home = Home.open()
    done = history.score_days(home)
    prune.sweep(home)
    _tell(wiring.DRIFT, **_last_day(home), days=done)
    log.info(f"Days whose drift was measured: {words.day_ranges(done) or 'none'}")


def send_alerts() -> None:
    """Send the problems that have not been sent yet."""
    home = Home.open()
    now = days.now()
    rules = home.settings.alerts
    snapshot = home.frozen()
    findings = problems.find(snapshot, now)
    senders = notifier.senders(rules, get_current_context())
    failures = []
    for record_name, send in senders.items():
        try:
            sent = sending.deliver(home, now, send, record_name)
            log.info(f"Alerts sent: {', '.join(alert.key for alert in sent) or 'none'}")
        except (ConnectionError, SinkdriftError) as error:  # It holds back no other address.
            failures.append(error)
    if not senders:
        texts = [Alert.of(problem).text for problem in findings.open]
        log.info(
            "\n".join(
                [*texts, f"Alerts not sent, because alerts.webhook_url is not set: {len(texts)}"]
            )
        )
    if rules.heartbeat_url and findings.allow_the_heartbeat and not failures:
        notifier.beat(rules.heartbeat_url)
    for each in metrics.of_home(snapshot, status.status(snapshot, now)):
        # Plain StatsD has no tags, so the labels are in the name.
        name = ".".join(["sinkdrift", each.name, *each.labels.values()])
        Stats.gauge(re.sub(r"[^\w.]", "_", name, flags=re.ASCII), each.value)
    if failures:
        raise failures[0]


def write_reports() -> None:
    """Write the reports that are new or out of date."""
    home = Home.open()
    log.info(f"Pages written under {home.reports}: {len(site.build(home, None))}")
    _tell(wiring.REPORTS, **_last_day(home), folder=str(home.reports))


def export_history() -> None:
    """Bring the exported history up to date.

    A failure only skips the task, because it becomes an open problem and is tried again in an hour.
    """
    home = Home.open()
    if not datasets.RESULTS.keys(home) and not datasets.FORGOTTEN.keys(home):
        raise AirflowSkipException("No day has been run yet.")
    try:
        done = exported_history.as_scheduled(home)
    except SinkdriftError as error:
        log.warning(f"Warning: the history was not exported. {error}")
        raise AirflowSkipException(str(error)) from None
    if not (done.written or done.removed):
        raise AirflowSkipException(f"{done.destination} is up to date.")
    log.info(f"{done.destination}: {len(done.written):,} files written.")
    _tell(wiring.history_asset(), **_last_day(home), written=len(done.written))


def back_up() -> None:
    """Make today's backup, if one is configured and has not been made yet."""
    done = backups.as_scheduled(Home.open())
    if done is None:
        raise AirflowSkipException(
            "backup.destination is not set, or today's backup has been made."
        )
    log.info(f"{done.destination}: {done.files_copied:,} files copied.")
    if done.damaged:
        log.warning(f"Warning: {backups.damage_in_words(done)}")


def pull_due_days() -> list[str]:
    """Pull what is missing of the recent days that need to be run, and return those days."""
    home = Home.open()
    span = catching_up.due_days(home, days.now())
    if not span and not catching_up.needs_rebuilding(home, days.now()):
        raise AirflowSkipException("No recent day is missing, stale or damaged.")
    catching_up.pull(home, span)
    _tell(wiring.RAW, days=span)
    return [str(day) for day in span]


def run_due_days(due: list[str]) -> None:
    """Rebuild what is damaged, and run the days that were missed or have become stale."""
    home = Home.open()
    is_rebuilt = False
    if catching_up.needs_rebuilding(home, days.now()):
        is_rebuilt = catching_up.rebuild(home, days.now())
    if due and home.stops_url and not datasets.STOPS.current(home):
        refresh_stops()
    published = catching_up.run(home, [*map(date.fromisoformat, due)], days.now())
    if not (published or is_rebuilt):
        raise AirflowSkipException("None of the days could be published; the log says why.")
    log.info(f"Published: {words.day_ranges(published) or 'no new day'}")
    figures = metrics.of_day(home, published[-1]) if published else _last_day(home)
    _tell(wiring.PUBLISHED, **figures, days=published)


def apply_retention() -> None:
    """Delete the files that are older than the retention settings allow."""
    home = Home.open()
    if not (home.pulls_feed and home.settings.retention.scheduled):
        raise AirflowSkipException("Retention is not scheduled for this home.")
    items = prune.prune(home, home.today(), dry_run=False)
    log.info(f"Pruned {sum(item.megabytes for item in items):,.1f} MB.")
