"""Running the recent days that were missed or went stale, and rebuilding, without anyone asking."""

from datetime import date, datetime, timedelta
from typing import Annotated

import msgspec

from pipeline import days
from pipeline.daily import steps
from pipeline.errors import DamagedError, FeedError, SinkdriftError
from pipeline.mobility.checks import feed_health
from pipeline.operations import repair
from pipeline.progress import log
from pipeline.sources.feeds import kinds, loading
from pipeline.warehouse import damage, datasets, day_state, derivations, editions, files, forgotten
from pipeline.warehouse.home import Home

# The daily DAG has the first turn at a day that has just ended.
DUE_AFTER = timedelta(hours=4)
# Late fixes trickle in for hours, and a failure may pass, so a day waits between two tries.
WAIT_BETWEEN_TRIES = timedelta(hours=4)
_RECORD = "catch-up.json"
_REBUILDING = "rebuilding"  # Its key in that record, beside the days.

# By day: the failures in a row, and the time of the last try.
Tries = dict[str, tuple[int, Annotated[datetime, msgspec.Meta(tz=True)]]]


def due_days(home: Home, now: datetime) -> list[date]:
    """Return the recent days that have no results, or stale ones, and may be tried now."""
    home = home.frozen()
    rules = home.settings.catch_up
    tries = _tries(home)
    last = days.day_of(now - DUE_AFTER, home.settings.timezone) - days.ONE_DAY
    forgotten_days = forgotten.days_of(home)
    due = []
    for day in (last - n * days.ONE_DAY for n in reversed(range(rules.days))):
        failures = tries.get(str(day), (0, now))[0]
        may_be_tried = _has_rested(tries, str(day), now) and failures < rules.max_tries
        if may_be_tried and day not in forgotten_days and _needs_a_run(home, day):
            due.append(day)
    return due


def _needs_a_run(home: Home, day: date) -> bool:
    feed = kinds.of_home(home)
    try:
        results = datasets.RESULTS.current(home, day)
        if results:
            return bool(day_state.changed_inputs(home, day))
        if feed:
            was_captured = day >= _first_captured(home) and feed.is_worth_running(day)
            return was_captured or _was_imported(home, day)
        return bool(datasets.FIXES.current(home, day))
    except DamagedError:  # It is rebuilt first, and holds back no other day.
        return False


def needs_rebuilding(home: Home, now: datetime) -> bool:
    """Say whether something is damaged that can be made again, or drift is behind the results."""
    tries = _tries(home)
    if tries.get(_REBUILDING, (0, now))[0] and not _has_rested(tries, _REBUILDING, now):
        return False
    home = home.frozen()
    return bool(_rebuildable(home, now)) or derivations.needs_work(home)


def rebuild(home: Home, now: datetime) -> bool:
    """Rebuild what can be, and bring drift up to date. Return whether all of that worked."""
    _note(home, _REBUILDING, 1, now)
    try:
        outcome = repair.rebuild(home, _rebuildable(home, now), [])
    except SinkdriftError as error:
        outcome = {"rebuilding": str(error)}
    for name, state in outcome.items():
        log.warning(f"{name}: {state}")
    has_worked = set(outcome.values()) <= {repair.REBUILT} and not derivations.needs_work(home)
    _note(home, _REBUILDING, 0 if has_worked else 1, now)
    return has_worked


def _rebuildable(home: Home, now: datetime) -> list[damage.Damage]:
    return [each for each in damage.find_quickly(home, now) if repair.can_rebuild(home, each)]


def _has_rested(tries: Tries, key: str, now: datetime) -> bool:
    return key not in tries or now - tries[key][1] >= WAIT_BETWEEN_TRIES


def _first_captured(home: Home) -> date:
    return min(datasets.LEDGERS.days(home), default=date.max)


def _was_imported(home: Home, day: date) -> bool:
    """Return whether a day has enough fixes to be worth running, although it was never captured.

    The feed repeats old fixes, which leaves scraps of the days before its first capture.
    """
    if not (datasets.FIXES.current(home, day) and editions.editions(home)):
        return False
    flaw = feed_health.flaw_of(home, day)
    return not (flaw and flaw.kind == day_state.Quality.BLOCKED)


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
        _note(home, day, _tries(home).get(str(day), (0, now))[0] + 1, now)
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
    return files.read_notes(home.root / _RECORD, Tries)


def _note(home: Home, day: date | str, failures: int, now: datetime) -> None:
    oldest = str(now.date() - timedelta(days=home.settings.catch_up.days + 2))
    with home.lock("catch-up"):
        recent = {key: entry for key, entry in _tries(home).items() if key >= oldest}
        files.write_json(home.root / _RECORD, recent | {str(day): (failures, now)})
