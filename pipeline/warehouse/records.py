"""What the manifests record about a day, as typed values. Reading them opens no table."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date, datetime
from enum import StrEnum
from pathlib import Path
from typing import Any, Generic, Literal, Self, TypeVar

import msgspec

from pipeline.errors import DamagedError
from pipeline.warehouse.partitions import Fingerprint, Version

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


class DayRecord(msgspec.Struct, frozen=True):
    state: Literal["published", "blocked"]
    blocked: str | None  # Why it is blocked.
    degraded: bool
    inputs: Fingerprint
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


class LogFault(msgspec.Struct, frozen=True):
    """A part of a log that could not be read. Without ids, it may hide any device's uploads."""

    message: str
    sensor_ids: list[str] = []
    gateway_ids: list[str] = []


class LogRecord(msgspec.Struct, frozen=True):
    """A day's uploads."""

    uploads: int
    digest: str
    faults: dict[str, LogFault] = {}  # By the name of the file.


class DevicesRecord(msgspec.Struct, frozen=True):
    # By the first day of a known device: a digest of the buses and stops of all heard until then.
    mappings: dict[str, str] = {}


class FaultKind(StrEnum):
    """The ways in which a device's uploads can fail to fit the maps. Each is a kind of problem."""

    GATEWAY_MISPLACED = "gateway-misplaced"
    GATEWAY_LATE = "gateway-late"
    SENSOR_MOVED = "sensor-moved"


class DeviceFault(msgspec.Struct, frozen=True):
    kind: FaultKind
    id: str  # Of the stop or the bus that the maps give the device.
    away_m: float | None  # How far from their gateways its uploads usually seem to come.
    elsewhere: str | None = None  # The stop or the bus at which the device seems to be.


class Diagnosis(msgspec.Struct, frozen=True):
    """Which devices have uploads that do not fit the maps, and which are known to fit them."""

    faults: list[DeviceFault] = []
    fitting_stops: list[str] = []
    fitting_buses: list[str] = []

    def ids(self, *kinds: FaultKind) -> list[str]:
        """Return the ids of the stops or buses that have one of these kinds of fault."""
        return [fault.id for fault in self.faults if fault.kind in kinds]


class HearingDayRecord(msgspec.Struct, frozen=True):
    of: str  # The identity of the day's results.
    approaches: int = 0
    buses: int = 0  # The equipped ones that had a trace.
    has_uploads: bool = False
    has_known_sensors: bool = True
    clock_ahead_h: int = 0  # If the log's times are off.
    diagnosis: Diagnosis = Diagnosis()


class OpenSilence(msgspec.Struct, frozen=True):
    kind: str
    id: str
    since: datetime
    message: str


class WeakenedGateway(msgspec.Struct, frozen=True):
    """A gateway that has become clearly worse than its own record, at a cost that matters."""

    stop_id: str
    since: date
    message: str


class HearingWeekRecord(msgspec.Struct, frozen=True):
    weakened: list[WeakenedGateway] = []  # At the week's end.


class HearingRecord(msgspec.Struct, frozen=True):
    open: list[OpenSilence] = []  # So that `status` opens no table.
    weakened: list[WeakenedGateway] = []


class ComparisonRecord(msgspec.Struct, frozen=True):
    of: str  # The identity of the results that were compared.


class HalfDayRecord(msgspec.Struct, frozen=True):
    of: str  # The identity of the results that were checked.
    is_half_day: bool


class StandingDayRecord(msgspec.Struct, frozen=True):
    of: str  # The identity of the results that were measured.
    buses: int | None = None  # How many buses of a pilot ran.
    counted_km_share: float | None = None


class MendRecord(msgspec.Struct, frozen=True):
    late_share: float  # What is still late with the additions.


class RollingRecord(msgspec.Struct, frozen=True):
    of: str  # The identity of the day's results.
    plan: str  # A digest of all that the next day starts from.
    price: float  # The share of the data that a last gateway is worth.
    changes: int


class StandingRecord(msgspec.Struct, frozen=True):
    # The rows of `drift_events`, so that `status` opens no table. Earlier releases have none.
    events: list[dict[str, Any]] | None = None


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
