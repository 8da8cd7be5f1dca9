"""What is stored, missing or stale. It reads manifests only, and no table."""

from contextlib import suppress
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from itertools import pairwise

from pipeline import words
from pipeline.errors import DamagedError
from pipeline.operations import problems
from pipeline.operations.problems import Problem
from pipeline.origin import Labelled
from pipeline.sources.feeds import kinds
from pipeline.sources.feeds.feed import CaptureStatus
from pipeline.warehouse import datasets, day_state, derivations, editions
from pipeline.warehouse.day_state import Quality
from pipeline.warehouse.home import Home

# A longer hole is a gap between two imports, and not worth listing day by day.
LONGEST_HOLE_DAYS = 31


@dataclass(frozen=True)
class DayStatus:
    day: date
    state: str  # published, blocked, stale, not run or no fixes
    quality: Quality | None  # Of its results, whether or not they are stale.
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
    """Return the state of a home. What is damaged is left out here, and is among the problems."""
    home = home.frozen()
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
    """Return the state of each day that is stored or was captured."""
    home = home.frozen()
    fixes = datasets.FIXES.by_day(home)
    results = datasets.RESULTS.by_day(home)
    ledgers = datasets.LEDGERS.by_day(home)
    qualities = day_state.qualities(home)
    stale = day_state.stale_days(home)
    pending = derivations.pending_days(home)
    rows = []
    for day in sorted({*fixes, *results, *ledgers}):
        state = "not run" if day in fixes else "no fixes"
        degraded = None
        if day in results:
            record = results[day].record
            state = "stale" if day in stale else record.state
            degraded = record.degraded or qualities[day] is Quality.DEGRADED
        rows.append(
            DayStatus(
                day=day,
                state=state,
                quality=qualities.get(day),
                fixes=fixes[day].record.fixes if day in fixes else 0,
                buses=fixes[day].record.buses if day in fixes else 0,
                degraded=degraded,
                changed=stale.get(day, []),
                drift_pending=day in pending,
                minutes=ledgers[day].record.states if day in ledgers else {},
            )
        )
    return rows


def capture(home: Home, now: datetime) -> CaptureStatus | None:
    """Return how far capture has come, or None for a home that does not pull a feed."""
    feed = kinds.of_home(home)
    return feed.status(now) if feed else None
