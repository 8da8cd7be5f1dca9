"""Which days each day is compared with, and whose stored drift is out of date."""

from dataclasses import dataclass
from datetime import date
from typing import Any

from pipeline import days
from pipeline.warehouse import files, records
from pipeline.warehouse.home import Home
from pipeline.warehouse.records import Results

_COMPARED_WITH = {"same_place_m", "across_street_m", "installed_scenario", "installed_threshold"}


@dataclass(frozen=True)
class EarlierDays:
    """The last earlier day that was published and not degraded, and the last such like day."""

    previous: tuple[date, Results] | None
    like: tuple[date, Results] | None


@dataclass(frozen=True)
class PendingDay:
    day: date
    results: Results
    before: EarlierDays
    meta: dict[str, Any]


def days_to_compare(home: Home) -> list[PendingDay]:
    """Return the published days whose drift is missing, or came from other inputs."""
    stored, found = home.days("drift"), []
    installed = version.meta if (version := home.partition("installed").current()) else {}
    settings = home.settings.drift.model_dump(include=_COMPARED_WITH)
    previous = None
    last_of_kind: dict[str, tuple[date, Results]] = {}
    for day, results in records.RESULTS.by_day(home).items():
        if results.record.state != "published":
            continue
        before = EarlierDays(previous, last_of_kind.get(days.kind_of(day)))
        since = max((first for first in installed if first <= str(day)), default=None)
        others = [each and each[1].record.identity for each in (before.previous, before.like)]
        meta = {
            "of": results.record.identity,
            "against": files.fingerprint([others, since, installed.get(since or ""), settings]),
        }
        if day not in stored or stored[day].meta != meta:
            found.append(PendingDay(day, results, before, meta))
        if not results.record.degraded:
            previous = last_of_kind[days.kind_of(day)] = (day, results)
    return found
