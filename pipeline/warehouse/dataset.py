"""What a dataset's declaration holds, and how its versions are found in a home."""

import shutil
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import date
from enum import Enum, auto
from pathlib import Path
from typing import Generic, TypeVar

import msgspec

from pipeline.errors import DamagedError
from pipeline.warehouse.columns import Table
from pipeline.warehouse.home import Home
from pipeline.warehouse.partitions import MANIFEST, Partition
from pipeline.warehouse.records import Stored

R = TypeVar("R")
WHOLE = "all"  # The key of a dataset's only partition.


class Key(Enum):
    """What a dataset has one partition for."""

    WHOLE = auto()
    DAY = auto()
    DIGEST = auto()  # Of its rows, or of what they come from, so that they are stored once.


class Rebuild(Enum):
    """How `repair` gets a damaged partition back."""

    FROM_REPLIES = auto()  # The day's raw replies are loaded again, if it has any.
    BY_RUNNING = auto()  # The day is run again.
    WITH_THE_HISTORY = auto()  # It is removed, and made again when the history catches up.


@dataclass(frozen=True)
class ExpiringTable:
    """A table that `prune` takes out of a day, once that is older than a key of [retention]."""

    table: str
    kind: str  # What `prune` calls it.
    setting: str


@dataclass(frozen=True, kw_only=True)
class Dataset(Generic[R]):
    """Tables that are stored and replaced together, in the folder tables/NAME/KEY."""

    name: str
    key: Key
    record: type[R]  # What the manifest says about a version, without any table being opened.
    tables: dict[str, Table]  # Each is also a view.
    working_tables: dict[str, Table] = field(default_factory=dict)  # These are no views.
    adds_to: tuple[str, ...] = ()  # The views of other datasets to which it adds rows.
    rebuild: Rebuild | None = None  # None if only the user has its source.
    remedy: str = "Run `sinkdrift repair`."  # What to do about damage. It may name the {key}.
    is_forgotten: bool = False  # Whether `forget` removes a day's partition.
    # If so, the record's `of` names the results that it came from, and it is shown only with them.
    follows_results: bool = False
    expiring: ExpiringTable | None = None

    def partition(self, home: Home, key: date | str = WHOLE) -> Partition:
        return Partition(home.tables / self.name / str(key))

    def partitions(self, home: Home) -> list[Partition]:
        folders = sorted((home.tables / self.name).glob("*/"), key=str)
        return [Partition(folder) for folder in folders]

    def current(self, home: Home, key: date | str = WHOLE) -> Stored[R] | None:
        """Return the published version, or None if there is none. Its files are not checked."""
        version = self.partition(home, key).current()
        if version is None:
            return None
        try:
            record = msgspec.convert(version.meta, self.record)
        except msgspec.ValidationError as error:
            raise DamagedError(
                f"{version.folder / MANIFEST} is damaged ({error}). Restore it from a backup."
            ) from None
        remedy = self.remedy.format(key=key)
        return Stored(version.folder, version.meta, version.checksums, record, remedy)

    def verified(self, home: Home, key: date | str = WHOLE) -> Stored[R] | None:
        """Return what `current` does, but raise DamagedError if a file is not as it was written."""
        stored = self.current(home, key)
        return stored.verified() if stored else None

    def by_key(self, home: Home) -> dict[str, Stored[R]]:
        found = {each.key: self.current(home, each.key) for each in self.partitions(home)}
        return {key: stored for key, stored in found.items() if stored}

    def days(self, home: Home) -> list[date]:
        """Return the days that are published, oldest first, without reading their manifests."""
        return [date.fromisoformat(each.key) for each in self.partitions(home) if each.is_published]

    def readable_by_day(self, home: Home) -> dict[date, Stored[R]]:
        """Do as `by_day`, but pass over a day whose manifest is damaged."""
        found = {}
        for partition in self.partitions(home):
            with suppress(DamagedError):
                found[date.fromisoformat(partition.key)] = self.current(home, partition.key)
        return {day: stored for day, stored in found.items() if stored}

    def remove(self, home: Home, key: date | str) -> None:
        partition = self.partition(home, key)
        if partition.folder.exists():
            partition.withdraw()
            shutil.rmtree(partition.folder)

    def by_day(self, home: Home) -> dict[date, Stored[R]]:
        """Return the published version of every day, oldest first."""
        assert self.key is Key.DAY
        return {date.fromisoformat(key): stored for key, stored in self.by_key(home).items()}


@dataclass(frozen=True)
class DayFolders:
    """Files that are no tables, in a folder for each day. A key of [retention] says how long."""

    kind: str  # What `prune` calls them.
    parents: tuple[str, ...]
    setting: str

    def days(self, home: Home) -> list[date]:
        """Return the days that have a folder, oldest first."""
        folders = (home.root / self.parents[0]).glob("[12]???-??-??")
        return sorted(date.fromisoformat(folder.name) for folder in folders)

    def folders(self, home: Home, day: date) -> list[Path]:
        return [home.root / parent / str(day) for parent in self.parents]
