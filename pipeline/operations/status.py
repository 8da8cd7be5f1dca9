"""What is stored, missing or stale. It reads manifests only, and no table."""

from contextlib import suppress
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from itertools import pairwise

from pipeline import words
from pipeline.drift import pending
from pipeline.errors import DamagedError
from pipeline.operations import problems
from pipeline.operations.problems import Problem
from pipeline.origin import Labelled
from pipeline.sources.feeds import kinds
from pipeline.sources.feeds.feed import CaptureStatus
from pipeline.warehouse import datasets, earlier_releases, editions, inputs
from pipeline.warehouse.home import Home

# A longer hole is a gap between two imports, and not worth listing day by day.
LONGEST_HOLE_DAYS = 31


@dataclass(frozen=True)
class DayStatus:
    day: date
    state: str  # published, blocked, stale, not run or no fixes
    fixes: int
    buses: int
    degraded: bool | None  # None until it is run.
    changed: list[str]
    drift_pending: bool
    minutes: dict[str, int]


@dataclass(frozen=True)
class Status(Labelled):
    home: str
    source: str | None
    timezone: str
    stops: dict[str, int]
    capture: CaptureStatus | None
    free_gb: float
    days: list[DayStatus]
    missing_days: list[date]
    problems: list[Problem]  # Those that are open.

    def reruns_in_words(self) -> list[str]:
        """Name the days whose results or drift no longer follow from their inputs."""
        due = [row.day for row in self.days if row.state == "stale" or row.drift_pending]
        return [f"Out of date: {words.to_rerun(due)}"] if due else []


def status(home: Home, now: datetime) -> Status:
    """What is damaged is left out here, and is among the problems."""
    rows = days_of(home)
    holes = [
        a + timedelta(days=n)
        for a, b in pairwise(row.day for row in rows)
        if (b - a).days <= LONGEST_HOLE_DAYS
        for n in range(1, (b - a).days)
    ]
    stops = {}
    with suppress(DamagedError):
        stops = {first: edition.stops for first, edition in editions.editions(home).items()}
    return Status(
        str(home.root),
        home.source,
        home.settings.timezone,
        stops,
        capture(home, now),
        home.free_gb(),
        rows,
        holes,
        problems.find(home, now).open,
        origin=home.origin,
    )


def days_of(home: Home) -> list[DayStatus]:
    fixes = datasets.FIXES.readable_by_day(home)
    results = datasets.RESULTS.readable_by_day(home)
    ledgers = datasets.LEDGERS.readable_by_day(home)
    without_drift = set(pending.never_compared(home))
    with suppress(DamagedError):
        without_drift |= {due.day for due in pending.days_to_compare(home)}
        if results and pending.standing_is_out_of_date(home):
            without_drift.add(max(results))
    rows = []
    for day in sorted({*fixes, *results, *ledgers}):
        state = "not run" if day in fixes else "no fixes"
        changed = list[str]()
        degraded = None
        if day in results:
            record = results[day].record
            degraded = record.degraded
            try:
                changed = inputs.changed(home, day, record)
                degraded |= bool(earlier_releases.half_day_verdict(home, day, record))
            except DamagedError:
                changed = ["damaged files"]
            state = "stale" if changed else record.state
        size = (fixes[day].record.fixes, fixes[day].record.buses) if day in fixes else (0, 0)
        minutes = ledgers[day].record.states if day in ledgers else {}
        rows.append(DayStatus(day, state, *size, degraded, changed, day in without_drift, minutes))
    return rows


def capture(home: Home, now: datetime) -> CaptureStatus | None:
    """Return how far capture has come, or None for a home that does not pull a feed."""
    feed = kinds.of_home(home)
    return feed.status(now) if feed else None
