"""What a dataset's declaration holds, and how its versions are found in a home."""

import os
import re
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import date
from enum import Enum, auto
from pathlib import Path
from typing import Any, Generic, TypeVar

import msgspec

from pipeline.errors import DamagedError
from pipeline.warehouse import index
from pipeline.warehouse.columns import Table
from pipeline.warehouse.home import Home, Snapshot
from pipeline.warehouse.partitions import MANIFEST, POINTER, Partition, Version
from pipeline.warehouse.records import Stored

R = TypeVar("R")
WHOLE = "all"  # The key of a dataset's only partition.


class Key(Enum):
    """What a dataset has one partition for, and the names of those folders. Others are ignored."""

    WHOLE = re.compile(WHOLE)
    DAY = re.compile(r"\d{4}-(0[1-9]|1[0-2])-(0[1-9]|[12]\d|3[01])")
    DIGEST = re.compile(r"[\da-f-]+")  # Of its rows, or of what they come from.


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


@dataclass(frozen=True, kw_only=True, eq=False)
class Dataset(Generic[R]):
    """Tables that are stored and replaced together, in the folder tables/NAME/KEY."""

    name: str
    key: Key
    record: type[R]  # What the manifest says about a version, without any table being opened.
    tables: dict[str, Table]  # Each is also a view.
    working_tables: dict[str, Table] = field(default_factory=dict)  # These have no views.
    adds_to: tuple[str, ...] = ()  # The views of other datasets to which it adds rows.
    rebuild: Rebuild | None = None  # None if only the user has its source.
    remedy: str = "Run `sinkdrift repair`."  # What to do about damage. It may name the {key}.
    is_forgotten: bool = False  # Whether `forget` removes a day's partition.
    # If so, the record's `of` names the results that it came from, and it is shown only with them.
    follows_results: bool = False
    expiring: ExpiringTable | None = None
    may_be_withdrawn: bool = False  # Releases before 0.5 emptied it by deleting its pointer.

    @property
    def is_input(self) -> bool:
        """Whether it holds what came from outside, so that it may be the only copy."""
        return self.rebuild in (None, Rebuild.FROM_REPLIES)

    def partition(self, home: Home, key: date | str = WHOLE) -> Partition:
        """Return the dataset's partition for a key, whether or not it has been written."""
        return Partition(home.tables / self.name / str(key))

    def keys(self, home: Home) -> list[str]:
        """Return the names of the partitions' folders, in order. Some may have only a draft."""
        names = []
        with suppress(FileNotFoundError):
            names = os.listdir(home.tables / self.name)  # noqa: PTH208  It is ten times as fast.
        return sorted(filter(self.key.value.fullmatch, names))

    def current(self, home: Home, key: date | str = WHOLE) -> Stored[R] | None:
        """Return the published version, or None if there is none. Its files are not checked."""
        if home.limit:
            home.limit.check(self.name, key)
        if home.snapshot is None:
            return self._read(home, key)
        seen = home.snapshot.versions[self.name]
        if key not in seen:
            if self.name in home.snapshot.listed:
                return None
            seen.setdefault(key, self._read(home, key))
        if isinstance(seen[key], DamagedError):
            raise DamagedError(seen[key])
        return seen[key]

    def verified(self, home: Home, key: date | str = WHOLE) -> Stored[R] | None:
        """Return what `current` does, but raise DamagedError if a file is not as it was written."""
        stored = self.current(home, key)
        return stored.verified() if stored else None

    def listing(self, home: Home) -> dict[Any, Stored[R] | DamagedError]:
        """Return each partition's published version by its key, or why it cannot be read."""
        snapshot = home.snapshot or Snapshot()
        if self.name not in snapshot.listed:
            snapshot.versions[self.name] = self._read_all(home) | snapshot.versions[self.name]
            snapshot.listed.add(self.name)
        seen = snapshot.versions[self.name]
        keys = home.limit.keys_of(self.name) if home.limit else None
        return {key: seen[key] for key in (sorted(seen) if keys is None else keys) if seen.get(key)}

    def by_day(self, home: Home) -> dict[date, Stored[R]]:
        """Return every day's version, oldest first. A damaged day is a problem, and is left out."""
        return {day: each for day, each in self.listing(home).items() if isinstance(each, Stored)}

    def days(self, home: Home) -> list[date]:
        """Return the days that are published, oldest first, also those that are damaged."""
        return list(self.listing(home))

    def all_versions(self, home: Home) -> dict[Any, Stored[R]]:
        """Return every partition's version by its key, or raise if one cannot be read."""
        return {key: each for key in self.listing(home) if (each := self.current(home, key))}

    def _read(self, home: Home, key: date | str) -> Stored[R] | None:
        partition = self.partition(home, key)
        if self.may_be_withdrawn and not (partition.folder / POINTER).exists():
            newest = partition.newest()
            if newest and not newest.manifest.published_ns:
                return None
        version = partition.current()
        return self._stored(version, key) if version else None

    def _read_all(self, home: Home) -> dict[Any, Stored[R] | DamagedError | None]:
        versions, damaged = index.versions(home.tables, self.name, self.keys(home))
        read: dict[Any, Stored[R] | DamagedError | None] = {}
        for name in [*versions, *damaged]:
            key = date.fromisoformat(name) if self.key is Key.DAY else name
            try:
                is_indexed = name in versions
                read[key] = (
                    self._stored(versions[name], name) if is_indexed else self._read(home, key)
                )
            except DamagedError as error:
                read[key] = error
        return read

    def _stored(self, version: Version, key: date | str) -> Stored[R]:
        try:
            record = msgspec.convert(version.meta, self.record)
        except msgspec.ValidationError as error:
            path = version.folder / MANIFEST
            raise DamagedError(f"{path} is damaged ({error}). Run `sinkdrift repair`.") from None
        return Stored(version.folder, version.manifest, record, self.remedy.format(key=key))


@dataclass(frozen=True)
class DayFolders:
    """Plain files in a folder for each day. A key of [retention] says how long they are kept."""

    kind: str  # What `prune` calls them.
    parents: tuple[str, ...]
    setting: str

    def days(self, home: Home) -> list[date]:
        """Return the days that have a folder, oldest first."""
        folders = (home.root / self.parents[0]).glob("[12]???-??-??")
        return sorted(date.fromisoformat(folder.name) for folder in folders)

    def folders(self, home: Home, day: date) -> list[Path]:
        """Return the folders that hold a day's files of this kind."""
        return [home.root / parent / str(day) for parent in self.parents]
