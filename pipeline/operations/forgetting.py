"""Undoing a wrong import: removing whole days from the home."""

import shutil
from datetime import date

from pipeline import days
from pipeline.drift import history
from pipeline.errors import NoDataError
from pipeline.sources.feeds import loading
from pipeline.warehouse import datasets, forgotten, records, tables
from pipeline.warehouse.home import Home
from pipeline.warehouse.records import ForgottenRecord


def stored_days(home: Home, span: list[date]) -> list[tuple[date, int, bool]]:
    """Return each stored day of the range, its number of fixes, and whether it has results."""
    fixes = datasets.FIXES.by_day(home)
    results = datasets.RESULTS.by_day(home)
    stored = {*fixes, *results, *forgotten.unfinished(home)}
    found = [day for day in span if day in stored]
    if not found:
        raise NoDataError(
            f"Nothing is stored from {span[0]} to {span[-1]}. `status` lists the days."
        )
    return [(day, fixes[day].record.fixes if day in fixes else 0, day in results) for day in found]


def forget(home: Home, span: list[date]) -> None:
    """Remove the days. They are marked first, so that a kill leaves a sign of what is to do."""
    with home.lock("forget"):
        for day in span:
            _mark(home, day, is_done=False)
        for day in span:
            _remove(home, day)
        if not datasets.FIXES.by_day(home) and not datasets.LEDGERS.by_day(home):
            home.free_zone()
        history.catch_up(home)
        for day in span:
            _mark(home, day, is_done=True)
        # A day that is still being captured could never be whole without its first hours.
        loading.bring_back(home, [day for day in span if day >= home.today()])


def _remove(home: Home, day: date) -> None:
    with home.lock("drift"), home.lock(f"fixes-{day}"):
        # What is made from a day goes before what it is made from, so a kill leaves a whole state.
        for dataset in reversed(datasets.ALL):
            if dataset.is_forgotten:
                dataset.remove(home, day)
    for folder in datasets.REPORTS.folders(home, day):
        shutil.rmtree(folder, ignore_errors=True)


def _mark(home: Home, day: date, *, is_done: bool) -> None:
    record = ForgottenRecord(days.now(), is_done)
    tables.replace(datasets.FORGOTTEN.partition(home, day), records.as_meta(record))
