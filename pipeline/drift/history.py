"""Keeping the stored drift in step with the results, in whatever order the days ran."""

from concurrent.futures import ThreadPoolExecutor
from datetime import date
from functools import partial

from pipeline import progress
from pipeline.drift import pending
from pipeline.drift.comparisons.compare import Comparison
from pipeline.drift.standing import events
from pipeline.measuring import updating as hearing
from pipeline.mobility import day_contacts
from pipeline.mobility.survey import WORKERS
from pipeline.progress import log
from pipeline.warehouse import datasets, earlier_releases, inputs, records, tables
from pipeline.warehouse.home import Home

# Days are compared side by side while each has fewer fixes than this.
SIDE_BY_SIDE_FIXES = 2_000_000


def catch_up(home: Home) -> list[date]:
    """Bring the comparisons of days and the events up to date. Return the days compared."""
    with home.lock("drift"):
        waiting = pending.days_to_compare(home)
        _verify(waiting)
        # The comparisons come last, so that a day counts as pending until all is done.
        events.update(home)
        hearing.update(home)
        with ThreadPoolExecutor(workers_for(home, [due.day for due in waiting])) as threads:
            comparing = threads.map(partial(_store, home), waiting)
            stored = list(progress.counted(comparing, "Comparing the days", len(waiting)))
    return [due.day for due, done in zip(waiting, stored, strict=True) if done]


def after_an_upgrade(home: Home) -> None:
    """Give a home its standing set and events, if an earlier release left it without."""
    if earlier_releases.lacks_standing_set(home):
        with home.lock("drift"):
            events.update(home)


def workers_for(home: Home, span: list[date]) -> int:
    """Return how many of these days fit in memory at once."""
    sizes = (stored.record.fixes for day in span if (stored := datasets.FIXES.current(home, day)))
    return WORKERS if max(sizes, default=0) < SIDE_BY_SIDE_FIXES else 1


def _verify(waiting: list[pending.PendingDay]) -> None:
    """Refuse to go on if the results of these days, or of those before them, are damaged."""
    needed = {due.day: due.results for due in waiting}
    for due in waiting:
        needed.update(filter(None, [due.before.previous, due.before.like]))
    for results in needed.values():
        results.verified()


def _store(home: Home, due: pending.PendingDay) -> bool:
    frames = {}
    if due.before.previous or datasets.INSTALLED.current(home):
        changed = set(inputs.changed(home, due.day, due.results.record))
        if not due.results.has("moments") and changed & inputs.CONTACT_INPUTS:
            log.warning(f"{due.day} is stale and its contacts are pruned. Run it to get its drift.")
            return False
        with day_contacts.of_results(home, due.day, due.results) as contacts:
            frames = Comparison(home, contacts, due.results, due.before).tables()
    filled = {table: frame for table, frame in frames.items() if frame.height}
    tables.replace(
        datasets.COMPARISONS.partition(home, due.day), records.as_meta(due.record), **filled
    )
    return True
