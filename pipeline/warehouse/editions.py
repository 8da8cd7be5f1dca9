"""Which edition of the stops is in force, from the manifest alone."""

from datetime import date

from pipeline.errors import NoDataError
from pipeline.warehouse import datasets
from pipeline.warehouse.home import Home


def editions(home: Home) -> dict[str, dict]:
    """Each edition's count of stops and digest, by the day it starts."""
    version = datasets.STOPS.current(home)
    return version.meta if version else {}


def edition_on(home: Home, day: date) -> tuple[str, str]:
    """The first day and the digest. The earliest edition also covers all days before it."""
    known = editions(home)
    if not known:
        raise NoDataError(f"There are no stops for {day}.", "Use `import stops` to add them.")
    valid_from = max((first for first in known if first <= str(day)), default=min(known))
    return valid_from, known[valid_from]["digest"]
