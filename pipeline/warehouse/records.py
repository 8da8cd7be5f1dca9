"""What the manifests record about a day, as typed values. Reading them opens no table."""

from dataclasses import dataclass
from datetime import date, datetime
from typing import Any, Generic, Literal, TypeVar

import msgspec

from pipeline.errors import DamagedError
from pipeline.warehouse.home import Home
from pipeline.warehouse.partitions import MANIFEST, Version

R = TypeVar("R")


class FixesRecord(msgspec.Struct, frozen=True):
    fixes: int
    buses: int
    digest: str


class LedgerRecord(msgspec.Struct, frozen=True):
    states: dict[str, int]
    incomplete: int
    captured: bool  # Whether more was pulled than the late fixes of the day before.
    oldest_open: datetime | None
    newest_pulled: datetime | None
    unanswered: int | None = None  # The incomplete minutes that no provider's status explains.
    last_heard: dict[str, datetime] = {}  # For each provider that sends rows steadily.
    polled: bool = False  # Then a missing minute cannot be asked for again.
    stuck_since: datetime | None = None  # If its last answers had nothing new.


class Inputs(msgspec.Struct, frozen=True, rename=lambda name: name.replace("_", " ")):
    """Digests of what a day's results come from."""

    fixes: str | None
    stops: str | None
    garages: str | None
    ledger: int
    contact_settings: str
    selection_settings: str
    check_settings: str

    @property
    def settings(self) -> tuple[str, str, str]:
        return self.contact_settings, self.selection_settings, self.check_settings


class DayRecord(msgspec.Struct, frozen=True):
    state: Literal["published", "blocked"]
    blocked: str | None  # Why it is blocked.
    degraded: bool
    inputs: Inputs
    identity: str  # It changes when the results do.
    scenarios: dict[str, dict[str, Any]]
    settings: dict[str, Any]
    figures: dict[str, dict[str, Any]]  # By step.
    customised: list[str] | None = None  # The settings that were not at their defaults.
    release: str | None = None  # The version of sinkdrift that ran it.


class StandingDayRecord(msgspec.Struct, frozen=True):
    of: str  # The identity of the results that were measured.
    sound: bool
    against: str | None = None  # A digest of the standing set and what it was scored on.


def as_meta(record: msgspec.Struct) -> dict[str, Any]:
    return msgspec.to_builtins(record)


@dataclass(frozen=True)
class Stored(Version, Generic[R]):
    """A version together with its typed record."""

    record: R


Results = Stored[DayRecord]


@dataclass(frozen=True)
class DayGroup(Generic[R]):
    """A group of tables that has a partition for each day."""

    name: str
    kind: type[R]

    def of_day(self, home: Home, day: date) -> Stored[R] | None:
        version = home.partition(self.name, day).current()
        return self._typed(version) if version else None

    def by_day(self, home: Home) -> dict[date, Stored[R]]:
        """Return the current version of every day, oldest first."""
        return {day: self._typed(version) for day, version in home.days(self.name).items()}

    def _typed(self, version: Version) -> Stored[R]:
        try:
            record = msgspec.convert(version.meta, self.kind)
        except msgspec.ValidationError as error:
            raise DamagedError(
                f"{version.folder / MANIFEST} is damaged ({error}). Restore it from a backup."
            ) from None
        return Stored(version.folder, version.meta, version.checksums, record)


FIXES = DayGroup("fixes", FixesRecord)
LEDGERS = DayGroup("ledger", LedgerRecord)
RESULTS = DayGroup("results", DayRecord)
STANDING_DAYS = DayGroup("standing_days", StandingDayRecord)
