"""Undoing a wrong import: removing whole days from the home."""

import shutil
from datetime import date

from pipeline.drift import history
from pipeline.errors import NoDataError
from pipeline.warehouse import datasets
from pipeline.warehouse.home import Home


def stored_days(home: Home, span: list[date]) -> list[tuple[date, int, bool]]:
    """Return each stored day of the range, its number of fixes, and whether it has results."""
    fixes = datasets.FIXES.by_day(home)
    results = datasets.RESULTS.by_day(home)
    found = [day for day in span if day in fixes or day in results]
    if not found:
        raise NoDataError(
            f"Nothing is stored from {span[0]} to {span[-1]}. `status` lists the days."
        )
    return [(day, fixes[day].record.fixes if day in fixes else 0, day in results) for day in found]


def forget(home: Home, span: list[date]) -> None:
    # What is made from a day goes before what it is made from, so that a kill leaves a whole state.
    forgotten = [dataset for dataset in reversed(datasets.ALL) if dataset.is_forgotten]
    for day in span:
        with home.lock("drift"), home.lock(f"fixes-{day}"):
            for dataset in forgotten:
                partition = dataset.partition(home, day)
                if partition.folder.exists():
                    partition.withdraw()
                    shutil.rmtree(partition.folder)
        for folder in datasets.REPORTS.folders(home, day):
            shutil.rmtree(folder, ignore_errors=True)
    if not datasets.FIXES.by_day(home) and not datasets.LEDGERS.by_day(home):
        home.free_zone()
    history.catch_up(home)
