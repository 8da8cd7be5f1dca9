"""The days that `forget` has removed. They stay away until the user brings them back."""

from datetime import date

from pipeline.warehouse import datasets
from pipeline.warehouse.home import Home


def days_of(home: Home) -> set[date]:
    """Return the days that are being forgotten, or that were and have not been imported since."""
    return {
        day
        for day, mark in datasets.FORGOTTEN.by_day(home).items()
        if not (mark.record.is_done and datasets.FIXES.partition(home, day).folder.exists())
    }


def unfinished(home: Home) -> list[date]:
    """Return the days whose removal was begun and not completed."""
    marks = datasets.FORGOTTEN.by_day(home)
    return [day for day, mark in marks.items() if not mark.record.is_done]
