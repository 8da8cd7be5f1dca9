"""What the manifests record about a day, as typed values. Reading them opens no table."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any, Generic, Literal, Self, TypeVar

import msgspec

from pipeline.errors import DamagedError
from pipeline.warehouse.partitions import Version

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
    # If its last answers had no new position: since when, and since when they repeated old ones.
    quiet_since: datetime | None = None
    stuck_since: datetime | None = None
    had_positions: bool = True  # If not, the quiet began on an earlier day.
    clock_ahead_s: int = 0  # If the times of a polled feed's last positions are off by hours.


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
    published_at: datetime | None = None


class EditionRecord(msgspec.Struct, frozen=True, omit_defaults=True):
    """An edition of the stops."""

    stops: int
    digest: str
    is_first: bool = False  # The one that was imported first. It covers the days before any.


class RoutesRecord(msgspec.Struct, frozen=True):
    """An edition of the routes and trips."""

    digest: str
    names_digest: str  # Of the routes' ids and names alone.
    is_inherited: bool = False  # An earlier release had merged it from editions of unknown dates.


class ForgottenRecord(msgspec.Struct, frozen=True):
    since: datetime
    is_done: bool


class LogRecord(msgspec.Struct, frozen=True):
    """A day's uploads."""

    uploads: int
    digest: str


class HearingDayRecord(msgspec.Struct, frozen=True):
    of: str  # The identity of the day's results.
    against: str  # A digest of the logs, the devices and the scenario.
    approaches: int = 0
    buses: int = 0  # The equipped ones that had a trace.
    has_uploads: bool = False
    clock_ahead_h: int = 0  # If the log's times are off.
    misplaced: dict[str, str] = {}  # The message for each stop whose gateway stands elsewhere.
    well_placed: list[str] = []  # The stops whose gateway is known not to.


class OpenSilence(msgspec.Struct, frozen=True):
    kind: str
    id: str
    since: datetime
    message: str


class HearingRecord(msgspec.Struct, frozen=True):
    of: str  # A digest of all that it follows from.
    open: list[OpenSilence] = []  # So that `status` opens no table.


class ComparisonRecord(msgspec.Struct, frozen=True):
    of: str  # The identity of the results that were compared.
    against: str | None = None  # A digest of the days, the set and the settings compared with.


class StandingDayRecord(msgspec.Struct, frozen=True):
    of: str  # The identity of the results that were measured.
    sound: bool
    against: str | None = None  # A digest of the standing set and what it was scored on.
    buses: int | None = None  # How many buses of a pilot ran.
    counted_km_share: float | None = None


class StandingRecord(msgspec.Struct, frozen=True):
    of: str | None = None  # A digest of the measured days and of the sets.
    settings: str | None = None
    mends: dict[str, str] = {}  # For each event, a digest of what its mend came from.
    # The rows of `drift_events`, so that `status` opens no table. Earlier releases have none.
    events: list[dict[str, Any]] | None = None


def as_meta(record: msgspec.Struct) -> dict[str, Any]:
    return msgspec.to_builtins(record)


@dataclass(frozen=True)
class Stored(Version, Generic[R]):
    """A version together with its typed record."""

    record: R
    remedy: str  # What to do if it is damaged.

    def verified(self, among: Iterable[Path] | None = None) -> Self:
        """Return itself, or raise DamagedError if a file is not as it was written."""
        damaged = self.damaged(among)
        if damaged:
            raise DamagedError(f"{damaged[0]} is damaged. {self.remedy}")
        return self


Results = Stored[DayRecord]
