"""What is stored, missing or stale. It reads manifests only, and no table."""

import shutil
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from itertools import pairwise

from pipeline import rio, words
from pipeline.drift import pending
from pipeline.feeds.minutes import freshness
from pipeline.warehouse import earlier_releases, editions, inputs, records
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
class CaptureStatus:
    newest_minute: datetime | None
    oldest_missing: datetime | None
    behind_h: float | None
    hours_until_loss: float | None
    loses_brt: bool  # Minutes are pulled, but not while they are fresh.

    def in_words(self, timezone: str) -> str:
        if not self.oldest_missing:
            return "No minute has been pulled yet."
        loss = (
            f"will be lost in {self.hours_until_loss:g} h"
            if self.hours_until_loss
            else "may be lost already"
        )
        brt = (
            " Minutes are not pulled while they are fresh, so the BRT's positions are being lost: "
            "the hourly DAG alone comes too late for them. Install and unpause sinkdrift_fresh."
        )
        return (
            f"The oldest missing minute, {words.local(self.oldest_missing, timezone)}, "
            f"{loss}.{brt * self.loses_brt}"
        )


@dataclass(frozen=True)
class Status:
    home: str
    source: str | None
    simulated: bool
    timezone: str
    stops: dict[str, int]
    capture: CaptureStatus | None
    free_gb: float
    days: list[DayStatus]
    missing_days: list[date]

    def reruns_in_words(self) -> list[str]:
        """Name the days whose results or drift no longer follow from their inputs."""
        due = [row.day for row in self.days if row.state == "stale" or row.drift_pending]
        return [f"Out of date: {words.to_rerun(due)}"] if due else []


def status(home: Home, now: datetime) -> Status:
    fixes, results = records.FIXES.by_day(home), records.RESULTS.by_day(home)
    ledgers = records.LEDGERS.by_day(home)
    without_drift = {due.day for due in pending.days_to_compare(home)}
    if results and pending.standing_is_out_of_date(home):
        without_drift.add(max(results))
    rows = []
    for day in sorted({*fixes, *results, *ledgers}):
        state, changed, degraded = "not run" if day in fixes else "no fixes", list[str](), None
        if day in results:
            record = results[day].record
            changed = inputs.changed(home, day, record)
            state = "stale" if changed else record.state
            degraded = record.degraded or bool(earlier_releases.half_day_verdict(home, day, record))
        size = (fixes[day].record.fixes, fixes[day].record.buses) if day in fixes else (0, 0)
        minutes = ledgers[day].record.states if day in ledgers else {}
        rows.append(DayStatus(day, state, *size, degraded, changed, day in without_drift, minutes))
    holes = [
        a + timedelta(days=n)
        for a, b in pairwise(row.day for row in rows)
        if (b - a).days <= LONGEST_HOLE_DAYS
        for n in range(1, (b - a).days)
    ]
    return Status(
        str(home.root),
        home.source,
        home.simulated,
        home.settings.timezone,
        {first: edition["stops"] for first, edition in editions.editions(home).items()},
        capture(home, now),
        free_gb(home),
        rows,
        holes,
    )


def capture(home: Home, now: datetime) -> CaptureStatus | None:
    """Return how far capture has come, or None for a home that does not pull a feed."""
    if not home.feed_url:
        return None
    ledgers = [version.record for version in records.LEDGERS.by_day(home).values()]
    newest = max((each.newest_pulled for each in ledgers if each.newest_pulled), default=None)
    # Whatever comes after the newest minute pulled is missing too.
    missing = [each.oldest_open for each in ledgers] + [newest and newest + timedelta(minutes=1)]
    if not (oldest := min(filter(None, missing), default=None)):
        return CaptureStatus(None, None, None, None, False)
    rules, hour = home.settings.capture, timedelta(hours=1)
    has_brt = rio.BRT_PROVIDER in set(rules.providers) - set(rules.optional_providers)
    return CaptureStatus(
        newest,
        oldest,
        round((now - (newest or oldest)) / hour, 1),
        max(0, round(rules.history_h - (now - oldest) / hour, 1)),
        has_brt and not freshness.is_kept_up(home, now),
    )


def free_gb(home: Home) -> float:
    existing = next(folder for folder in (home.root, *home.root.parents) if folder.exists())
    return round(shutil.disk_usage(existing).free / 1e9, 1)
