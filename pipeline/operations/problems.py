"""The one list of problems, which `status`, the page in Airflow, alerts and the heartbeat read.

Each finder works by itself, so that one which fails hides nothing that the others find.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from datetime import date, datetime
from enum import StrEnum

from pipeline.drift.drift_event import DriftEvent
from pipeline.warehouse.home import Home, once_per_snapshot

# A problem of one day stays open this long.
OPEN_DAYS = 7


class Kind(StrEnum):
    """Each kind is also a section of the runbook."""

    CAPTURE_BEHIND = "capture-behind"
    QUOTA = "quota"
    MORE_DATA = "more-data"
    SHARED_NUMBERS = "shared-numbers"
    FEED_CLOCK = "feed-clock"
    BRT_LOST = "brt-lost"
    PROVIDER_SILENT = "provider-silent"
    STOPS_NOT_REFRESHED = "stops-not-refreshed"
    NOTHING_STORED = "nothing-stored"
    DAY_BLOCKED = "day-blocked"
    DAY_LATE = "day-late"
    DAYS_DEGRADED = "days-degraded"
    DAYS_UNSCORED = "days-unscored"
    FORGET_UNFINISHED = "forget-unfinished"
    DAMAGED = "damaged"
    DISK_LOW = "disk-low"
    HISTORY_NOT_EXPORTED = "history-not-exported"
    BACKUP_FAILING = "backup-failing"
    CHECK_FAILED = "check-failed"
    UPLOADS_MISSING = "uploads-missing"
    UPLOADS_UNMEASURED = "uploads-unmeasured"
    UPLOADS_MISREAD = "uploads-misread"
    GATEWAY_MISPLACED = "gateway-misplaced"
    GATEWAY_LATE = "gateway-late"
    SENSOR_MOVED = "sensor-moved"
    GATEWAY_WEAK = "gateway-weak"
    GATEWAY_SILENT = "gateway-silent"
    SENSOR_SILENT = "sensor-silent"
    DRIFT = "drift"
    INSTALLED_UNDER_THRESHOLD = "installed-under-threshold"


SILENCES = {Kind.GATEWAY_SILENT, Kind.SENSOR_SILENT}
# The heartbeat says that sinkdrift does its job. News of the city can last for months, as can an
# Airflow that goes without the BRT, and a heartbeat held back that long would hide a dead Airflow.
SPARE_THE_HEARTBEAT = {
    Kind.DRIFT,
    Kind.INSTALLED_UNDER_THRESHOLD,
    Kind.BRT_LOST,
    Kind.GATEWAY_MISPLACED,
    Kind.GATEWAY_LATE,
    Kind.SENSOR_MOVED,
    Kind.GATEWAY_WEAK,
    *SILENCES,
}


@dataclass(frozen=True)
class Problem:
    """One without a day is a state, which can clear and come again."""

    kind: Kind
    message: str
    since: date | datetime
    day: date | None = None
    subject: str | None = None  # What tells it from others of its kind, if not the day.
    is_open: bool = True
    event: DriftEvent | None = None

    @property
    def key(self) -> str:
        name = self.subject or self.day
        return f"{self.kind} {name}" if name else str(self.kind)

    def as_keys(self) -> dict[str, object]:
        """Return the problem as `status` lists it."""
        return {"kind": self.kind, "key": self.key, "since": self.since, "text": self.message}


@dataclass(frozen=True)
class Finder:
    subject: str  # What it looks at.
    find: Callable[[Home, datetime], Iterable[Problem]]
    kinds: tuple[Kind, ...]


@dataclass(frozen=True)
class Findings:
    problems: list[Problem]  # The open and the past ones.
    unknown_kinds: set[Kind]  # Their finders failed, so that none of them is known to have ended.
    last_due: date

    @property
    def open(self) -> list[Problem]:
        return [problem for problem in self.problems if problem.is_open]

    @property
    def allow_the_heartbeat(self) -> bool:
        """Whether sinkdrift is doing its job today. A day that is long past does not count."""
        return all(
            problem.kind in SPARE_THE_HEARTBEAT or (problem.day or date.max) < self.last_due
            for problem in self.open
        )


@once_per_snapshot
def find(home: Home, now: datetime) -> Findings:
    """Return the open and the past problems of a home."""
    from pipeline.operations.finders import FINDERS  # They import this module.

    home = home.frozen()
    raised: list[Problem] = []
    unknown_kinds: set[Kind] = set()
    for finder in FINDERS:
        try:
            raised += list(finder.find(home, now))
        except Exception as error:  # noqa: BLE001  Whatever the cause, it becomes a problem.
            why = str(error).partition("\n")[0] or type(error).__name__
            said = f"The check of the {finder.subject} failed, so its state is not known: {why}"
            raised.append(Problem(Kind.CHECK_FAILED, said, now, subject=finder.subject))
            unknown_kinds.update(finder.kinds)
    problems = [replace(each, message=home.origin.before(each.message)) for each in raised]
    return Findings(problems, unknown_kinds, home.last_due(now))
