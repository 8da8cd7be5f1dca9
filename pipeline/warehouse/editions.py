"""Which edition of the stops is in force, from the manifest alone."""

from datetime import date

from pipeline.errors import NoDataError
from pipeline.warehouse import datasets
from pipeline.warehouse.home import Home, once_per_snapshot
from pipeline.warehouse.records import EditionRecord


@once_per_snapshot
def editions(home: Home) -> dict[str, EditionRecord]:
    """Return each edition by the day it starts, the earliest first."""
    version = datasets.STOPS.current(home)
    return dict(sorted(version.record.items())) if version else {}


def edition_on(home: Home, day: date) -> tuple[str, str]:
    """Return the first day and the digest of the edition that is in force on a day."""
    known = editions(home)
    if not known:
        raise NoDataError(f"There are no stops for {day}.", "Use `import stops` to add them.")
    valid_from = in_force(known, day)
    return valid_from, known[valid_from].digest


def in_force(known: dict[str, EditionRecord], day: date) -> str:
    """Return the start of the edition that is in force on a day.

    The first also covers all earlier days.
    """
    return max((start for start in known if start <= str(day)), default=first(known))


def first(known: dict[str, EditionRecord]) -> str:
    """Return the edition that covers the days before any. Earlier releases took the earliest."""
    return next((start for start, each in known.items() if each.is_first), min(known))
