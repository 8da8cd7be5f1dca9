"""Running the recent days that were missed or have gone stale, without anyone asking."""

import json
from datetime import date, datetime, timedelta

from pipeline import days
from pipeline.daily import steps
from pipeline.errors import FeedError, SinkdriftError
from pipeline.mobility.checks import feed_health
from pipeline.progress import log
from pipeline.sources.feeds import kinds, loading
from pipeline.warehouse import datasets, editions, files, inputs
from pipeline.warehouse.home import Home

# The daily DAG has the first turn at a day that has just ended.
DUE_AFTER = timedelta(hours=4)
# Late fixes trickle in for hours, and a failure may pass, so a day waits between two tries.
WAIT_BETWEEN_TRIES = timedelta(hours=4)
_RECORD = "catch-up.json"

Tries = dict[str, tuple[int, str]]  # By day: the failures in a row, and the time of the last try.


def due_days(home: Home, now: datetime) -> list[date]:
    """Return the recent days that have no results, or stale ones, and may be tried now."""
    rules = home.settings.catch_up
    tries = _tries(home)
    last = days.day_of(now - DUE_AFTER, home.settings.timezone) - days.ONE_DAY
    feed = kinds.of_home(home)
    first_captured = _first_captured(home)
    due = []
    for day in (last - n * days.ONE_DAY for n in reversed(range(rules.days))):
        results = datasets.RESULTS.current(home, day)
        if results:
            needed = bool(inputs.changed(home, day, results.record))
        elif feed:
            was_captured = day >= first_captured and feed.is_worth_running(day)
            needed = was_captured or _was_imported(home, day)
        else:
            needed = bool(datasets.FIXES.current(home, day))
        failures, tried = tries.get(str(day), (0, None))
        rested = not tried or now - datetime.fromisoformat(tried) >= WAIT_BETWEEN_TRIES
        if needed and rested and failures < rules.max_tries:
            due.append(day)
    return due


def _first_captured(home: Home) -> date:
    return min(datasets.LEDGERS.by_day(home), default=date.max)


def _was_imported(home: Home, day: date) -> bool:
    """The feed repeats old fixes, which leaves scraps of the days before its first capture."""
    if not (datasets.FIXES.current(home, day) and editions.editions(home)):
        return False
    flaw = feed_health.flaw_of(home, day)
    return not (flaw and flaw.kind == "blocked")


def pull(home: Home, span: list[date]) -> None:
    """Ask the feed for what it still has of these days. One that is down holds nothing back.

    A day from before the first capture came from files, and lacks no minute of the feed.
    """
    feed = kinds.of_home(home)
    if not feed:
        return
    first_captured = _first_captured(home)
    try:
        for day in (day for day in span if day >= first_captured):
            log.info(f"{day}: {feed.pull_days([day], scheduled=True)}")
    except FeedError as error:
        log.warning(f"Warning: {error}")


def run(home: Home, span: list[date], now: datetime) -> list[date]:
    """Run each day, and return those that were published. One that fails stops no other."""
    published = []
    for day in span:
        # It counts as failed until it has succeeded, so that a day that kills its task counts too.
        _note(home, day, _tries(home).get(str(day), (0, ""))[0] + 1, now)
        try:
            loading.load(home, [day, day + days.ONE_DAY])
            steps.run_day(home, day)
        except SinkdriftError as error:
            log.warning(f"{day} was not published: {error}")
            continue
        _note(home, day, 0, now)
        published.append(day)
    return published


def _tries(home: Home) -> Tries:
    try:
        return json.loads((home.root / _RECORD).read_bytes())
    except (FileNotFoundError, ValueError):
        return {}


def _note(home: Home, day: date, failures: int, now: datetime) -> None:
    oldest = str(now.date() - timedelta(days=home.settings.catch_up.days + 2))
    with home.lock("catch-up"):
        recent = {key: entry for key, entry in _tries(home).items() if key >= oldest}
        files.write_json(home.root / _RECORD, recent | {str(day): (failures, now.isoformat())})
