"""Which days each day is compared with, and whose stored drift is out of date."""

from dataclasses import dataclass
from datetime import date

from pipeline import days
from pipeline.config.settings import Settings
from pipeline.warehouse import datasets, files
from pipeline.warehouse.home import Home
from pipeline.warehouse.records import ComparisonRecord, Results

RECENT_DAYS = 14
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
    record: ComparisonRecord


def days_to_compare(home: Home) -> list[PendingDay]:
    """Return the published days whose drift is missing, or came from other inputs."""
    stored = datasets.COMPARISONS.by_day(home)
    found = []
    version = datasets.INSTALLED.current(home)
    installed = version.meta if version else {}
    settings = home.settings.drift.model_dump(include=_COMPARED_WITH)
    previous = None
    last_of_kind: dict[str, tuple[date, Results]] = {}
    for day, results in datasets.RESULTS.by_day(home).items():
        if results.record.state != "published":
            continue
        before = EarlierDays(previous, last_of_kind.get(days.kind_of(day)))
        since = max((first for first in installed if first <= str(day)), default=None)
        others = [each and each[1].record.identity for each in (before.previous, before.like)]
        against = files.fingerprint([others, since, installed.get(since or ""), settings])
        record = ComparisonRecord(of=results.record.identity, against=against)
        if day not in stored or stored[day].record != record:
            found.append(PendingDay(day, results, before, record))
        if not results.record.degraded:
            previous = last_of_kind[days.kind_of(day)] = (day, results)
    return found


def never_compared(home: Home) -> list[date]:
    """Return the last published days whose present results the drift step has not been through."""
    compared = datasets.COMPARISONS.readable_by_day(home)
    has_events = datasets.STANDING.partition(home).is_published
    if datasets.STANDING_DAYS.days(home) and not has_events:  # They were damaged, and removed.
        compared = {}
    return [
        day
        for day, results in list(datasets.RESULTS.readable_by_day(home).items())[-RECENT_DAYS:]
        if results.record.state == "published"
        if day not in compared or compared[day].record.of != results.record.identity
    ]


def standing_settings(settings: Settings) -> str:
    """Return a digest of the settings that the standing set and its events follow from."""
    scenario = settings.standing_scenario.model_dump(
        exclude={"exact", "enabled"}, exclude_none=True
    )
    return files.fingerprint([scenario, settings.drift.model_dump(exclude_defaults=True)])


def standing_is_out_of_date(home: Home) -> bool:
    """Say whether those settings have changed, which makes no day's own results stale."""
    version = datasets.STANDING.current(home)
    now = standing_settings(home.settings)
    return bool(version and version.record.settings not in (None, now))
