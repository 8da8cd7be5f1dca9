"""Undoing a wrong import: removing whole days from the home."""

import shutil
from datetime import date

from pipeline.drift import history
from pipeline.errors import NoDataError
from pipeline.warehouse import records
from pipeline.warehouse.home import Home

# What is made from a day goes before what it is made from, so that a kill leaves a whole state.
GROUPS = ("standing_days", "drift", "results", "fixes")


def stored_days(home: Home, span: list[date]) -> list[tuple[date, int, bool]]:
    """Return each stored day of the range, its number of fixes, and whether it has results."""
    fixes, results = records.FIXES.by_day(home), home.days("results")
    found = [day for day in span if day in fixes or day in results]
    if not found:
        raise NoDataError(
            f"Nothing is stored from {span[0]} to {span[-1]}. `status` lists the days."
        )
    return [(day, fixes[day].record.fixes if day in fixes else 0, day in results) for day in found]


def forget(home: Home, span: list[date]) -> None:
    for day in span:
        with home.lock("drift"), home.lock(f"fixes-{day}"):
            for partition in (home.partition(group, day) for group in GROUPS):
                if partition.folder.exists():
                    partition.withdraw()
                    shutil.rmtree(partition.folder)
        for folder in (home.reports, home.reports / "data_docs"):
            shutil.rmtree(folder / str(day), ignore_errors=True)
    if not home.days("fixes") and not home.days("ledger"):
        home.free_zone()
    history.catch_up(home)
