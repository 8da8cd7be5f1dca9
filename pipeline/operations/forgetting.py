"""Undoing a wrong import: removing whole days from the home."""

import shutil
from datetime import date
from typing import NamedTuple

from pipeline import days
from pipeline.drift import history
from pipeline.errors import NoDataError
from pipeline.measuring import updating
from pipeline.sources.feeds import loading
from pipeline.warehouse import cache, datasets, forgotten, tables
from pipeline.warehouse.home import Home
from pipeline.warehouse.records import ForgottenRecord


class StoredDay(NamedTuple):
    day: date
    fixes: int
    has_results: bool
    uploads: int


def stored_days(home: Home, span: list[date], *, only_uploads: bool = False) -> list[StoredDay]:
    """Return what would be removed of each day of the range."""
    fixes = {} if only_uploads else datasets.FIXES.by_day(home)
    results = [] if only_uploads else datasets.RESULTS.days(home)
    logs = datasets.UPLOAD_LOGS.by_day(home)
    stored = set(datasets.UPLOAD_LOGS.days(home))
    if not only_uploads:
        stored.update(day for each in datasets.ALL if each.is_forgotten for day in each.days(home))
        stored.update(forgotten.unfinished(home))
    days_with_data = [day for day in span if day in stored]
    if not days_with_data:
        what = "No upload" if only_uploads else "Nothing"
        raise NoDataError(
            f"{what} is stored from {span[0]} to {span[-1]}. `status` lists the days."
        )
    return [
        StoredDay(
            day,
            fixes[day].record.fixes if day in fixes else 0,
            day in results,
            logs[day].record.uploads if day in logs else 0,
        )
        for day in days_with_data
    ]


def forget_uploads(home: Home, span: list[date]) -> None:
    """Remove these days' uploads, and measure again what depends on them."""
    with home.lock("hearing"):
        for day in span:
            datasets.UPLOAD_LOGS.partition(home, day).remove()
    updating.update(home)


def forget(home: Home, span: list[date]) -> None:
    """Remove the days. They are marked first, so that a kill leaves a sign of what is to do."""
    with home.lock("forget"):
        for day in span:
            _mark(home, day, is_done=False)
        for day in span:
            _remove(home, day)
        cut_by_zone = (
            each for each in datasets.ALL if each.is_forgotten or each is datasets.LEDGERS
        )
        if not any(dataset.days(home) for dataset in cut_by_zone):
            home.free_zone()
        history.catch_up(home)
        for day in span:
            _mark(home, day, is_done=True)
        # A day that is still being captured could never be whole without its first hours.
        loading.bring_back(home, [day for day in span if day >= home.today()])


def _remove(home: Home, day: date) -> None:
    with home.lock("drift"), home.lock("hearing"), home.lock(f"fixes-{day}"):
        # What is made from a day goes before what it is made from, so a kill leaves a whole state.
        for dataset in reversed(datasets.ALL):
            if dataset.is_forgotten:
                dataset.partition(home, day).remove()
    cache.forget(home, day)
    for folder in datasets.REPORTS.folders(home, day):
        shutil.rmtree(folder, ignore_errors=True)


def _mark(home: Home, day: date, *, is_done: bool) -> None:
    record = ForgottenRecord(days.now(), is_done)
    tables.replace(datasets.FORGOTTEN.partition(home, day), record)
