"""Which days each day is compared with, and whose stored drift is out of date."""

from dataclasses import dataclass
from datetime import date
from typing import Any

from pipeline import days
from pipeline.warehouse import files
from pipeline.warehouse.home import Home
from pipeline.warehouse.partitions import Version


@dataclass(frozen=True)
class EarlierDays:
    """The last earlier day that was published and not degraded, and the last such like day."""

    previous: tuple[date, Version] | None
    like: tuple[date, Version] | None


@dataclass(frozen=True)
class PendingDay:
    day: date
    results: Version
    before: EarlierDays
    meta: dict[str, Any]


def days_to_compare(home: Home) -> list[PendingDay]:
    """The published days whose drift is missing, or came from other inputs than they have now."""
    stored, found = home.days("drift"), []
    installed = version.meta if (version := home.partition("installed").current()) else {}
    settings = home.settings.drift.model_dump(exclude={"min_history", "min_late_rise"})
    previous = None
    last_of_kind: dict[str, tuple[date, Version]] = {}
    for day, results in home.days("results").items():
        if results.meta["state"] != "published":
            continue
        before = EarlierDays(previous, last_of_kind.get(days.kind_of(day)))
        since = max((first for first in installed if first <= str(day)), default=None)
        others = [each and each[1].meta["identity"] for each in (before.previous, before.like)]
        meta = {
            "of": results.meta["identity"],
            "against": files.fingerprint([others, since, installed.get(since or ""), settings]),
        }
        if day not in stored or stored[day].meta != meta:
            found.append(PendingDay(day, results, before, meta))
        if not results.meta["degraded"]:
            previous = last_of_kind[days.kind_of(day)] = (day, results)
    return found
