"""The one list of problems, which `status`, the page in Airflow, alerts and the heartbeat read.

Each finder works by itself, so that one which fails hides nothing that the others find.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from datetime import date, datetime

from pipeline.operations.finders import capture, drift, published_days, storage, uploads
from pipeline.operations.problem import SPARE_THE_HEARTBEAT, Kind, Problem
from pipeline.warehouse.home import Home


@dataclass(frozen=True)
class Finder:
    subject: str  # What it looks at.
    find: Callable[[Home, datetime], Iterable[Problem]]
    kinds: tuple[Kind, ...]


FINDERS = (
    Finder("capture", capture.behind, (Kind.CAPTURE_BEHIND, Kind.BRT_LOST)),
    Finder("quota", capture.too_slow, (Kind.QUOTA,)),
    Finder("replies", capture.flawed_replies, (Kind.MORE_DATA, Kind.SHARED_NUMBERS)),
    Finder("feed's clock", capture.wrong_clock, (Kind.FEED_CLOCK,)),
    Finder("providers", capture.silent_providers, (Kind.PROVIDER_SILENT,)),
    Finder("days", published_days.flawed, (Kind.DAY_BLOCKED, Kind.DAYS_DEGRADED)),
    Finder("deadlines", published_days.late, (Kind.DAY_LATE,)),
    Finder("scores", published_days.unscored, (Kind.DAYS_UNSCORED,)),
    Finder("silences", uploads.silent, (Kind.GATEWAY_SILENT, Kind.SENSOR_SILENT)),
    Finder("logs", uploads.missing, (Kind.UPLOADS_MISSING,)),
    Finder("uploads", uploads.misread, (Kind.UPLOADS_MISREAD, Kind.GATEWAY_MISPLACED)),
    Finder("uploads' folder", uploads.unreadable, (Kind.UPLOADS_MISREAD,)),
    Finder("drift", drift.events, (Kind.DRIFT,)),
    Finder("threshold", drift.under_threshold, (Kind.INSTALLED_UNDER_THRESHOLD,)),
    Finder("home", storage.unfinished, (Kind.NOTHING_STORED, Kind.FORGET_UNFINISHED)),
    Finder("files", storage.damaged, (Kind.DAMAGED,)),
    Finder("disk", storage.low_disk, (Kind.DISK_LOW,)),
)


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


def find(home: Home, now: datetime) -> Findings:
    found: list[Problem] = []
    unknown_kinds: set[Kind] = set()
    for finder in FINDERS:
        try:
            found += list(finder.find(home, now))
        except Exception as error:  # noqa: BLE001  Whatever the cause, it becomes a problem.
            why = str(error).partition("\n")[0] or type(error).__name__
            said = f"The check of the {finder.subject} failed, so its state is not known: {why}"
            found.append(Problem(Kind.CHECK_FAILED, said, now, subject=finder.subject))
            unknown_kinds.update(finder.kinds)
    problems = [replace(each, message=home.origin.before(each.message)) for each in found]
    return Findings(problems, unknown_kinds, home.last_due(now))
