"""A problem: something that is wrong now, or was, with its kind and its start."""

from dataclasses import dataclass
from datetime import date, datetime
from enum import StrEnum

from pipeline.drift.drift_event import DriftEvent

# A problem of one day stays open so long.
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
    NOTHING_STORED = "nothing-stored"
    DAY_BLOCKED = "day-blocked"
    DAY_LATE = "day-late"
    DAYS_DEGRADED = "days-degraded"
    DAYS_UNSCORED = "days-unscored"
    FORGET_UNFINISHED = "forget-unfinished"
    DAMAGED = "damaged"
    DISK_LOW = "disk-low"
    CHECK_FAILED = "check-failed"
    UPLOADS_MISSING = "uploads-missing"
    UPLOADS_MISREAD = "uploads-misread"
    GATEWAY_MISPLACED = "gateway-misplaced"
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
