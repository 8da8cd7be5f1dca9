"""Backing a home up while it is in use, and restoring it.

A destination holds `objects/`, which are files named by their content and never change, and
`backups/`, with one list for each complete backup. A list names each folder of the home by an
object that in turn lists the folder's files. It is written last, so a kill leaves no half backup.
"""

import os
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import TypeVar

import msgspec

from pipeline import days, progress, threads, words
from pipeline.errors import DamagedError, NoDataError, SinkdriftError
from pipeline.operations import copies
from pipeline.operations.destinations import Destination
from pipeline.origin import Labelled
from pipeline.progress import log
from pipeline.warehouse import datasets, files, settings_file
from pipeline.warehouse.home import RECORD, Home
from pipeline.warehouse.partitions import MANIFEST, POINTER, PRUNED, Partition, Version

LISTS = "backups"
AT_ONCE = 4
# Raw replies that are only ever added to. Another change to one of them is damage.
_GROWING = (".json.gz", ".polls")
_REMEDY = f"To use the backup before the last, move the newest file out of {LISTS}/ there."
T = TypeVar("T")


class _File(msgspec.Struct, array_like=True, frozen=True):
    checksum: str
    size: int
    changed_ns: int = 0  # Of a file without a manifest, so that it is not read each time.

    @property
    def object(self) -> str:
        return f"objects/{self.checksum[:2]}/{self.checksum}-{self.size}"


class _Folder(msgspec.Struct, array_like=True):
    listing: _File  # The object that has its files by name.
    state: str  # While this stays the same, so do its files.


Files = dict[str, _File]
Folders = dict[str, _Folder]


@dataclass(frozen=True)
class BackedUp(Labelled):
    destination: str
    backup: str  # The name of its list.
    files_copied: int
    bytes_copied: int
    damaged: list[str]  # For each of these, the backup keeps the last good copy, if it has one.


@dataclass(frozen=True)
class Restored(Labelled):
    home: str
    backup: str
    files: int


def backup(home: Home, destination: Destination) -> BackedUp:
    """Copy what is new in the home, and record a complete backup."""
    if not (home.has_tables or datasets.RAW_REPLIES.days(home)):
        raise NoDataError(f"Nothing is stored in {home.root}, so there is nothing to back up.")
    with home.lock("backup"):
        copying = _Copying(home, destination, _last_list(destination)[1])
        copying.refuse_another_home()
        folders = copying.copy_all()
        name = f"{LISTS}/{days.now():%Y%m%dT%H%M%S.%fZ}.json"
        destination.write(name, msgspec.json.encode(folders))
    copied = copying.copied_sizes
    return BackedUp(
        destination.address, name, len(copied), sum(copied), copying.damaged, origin=home.origin
    )


def as_scheduled(home: Home) -> BackedUp | None:
    """Back up to `backup.destination`, unless that is not set or has had today's backup."""
    given = home.settings.backup.destination
    last = copies.Attempts.of(home, "backup").succeeded
    if not given or (last and days.day_of(last, home.settings.timezone) == home.today()):
        return None
    with copies.attempt(home, "backup"):
        return backup(home, Destination.of(given, home.root))


@dataclass
class _Copying:
    home: Home
    destination: Destination
    before: Folders
    copied_sizes: list[int] = field(default_factory=list)
    damaged: list[str] = field(default_factory=list)

    def refuse_another_home(self) -> None:
        """Raise if the destination has another home's backup, which a new one would hide."""
        backed_up = [name for name in self.before if name.startswith("tables/fixes/")]
        forgotten = {f"tables/fixes/{day}" for day in datasets.FORGOTTEN.keys(self.home)}
        known = (name in forgotten or (self.home.root / name).exists() for name in backed_up)
        if backed_up and not any(known):
            raise SinkdriftError(
                f"{self.destination.address} holds the backup of a home that has no day in common "
                f"with {self.home.root}. Use `restore`, or another destination."
            )

    def copy_all(self) -> Folders:
        """Copy the folders in an order that gives a whole home, whatever is written meanwhile.

        The notes of what has been loaded come first, so they never claim more than the tables
        hold. The raw replies come last, so the ledgers never name a reply that is missing. A folder
        that is copied in two goes has "/." added to one of its names.
        """
        home = self.home
        notes = {
            f"raw/{day}/.": self._plain(f"raw/{day}/.", home.raw_folder(day), ".loaded*")
            for day in datasets.RAW_REPLIES.days(home)
        }
        notes["."] = self._plain(".", home.root, "*.json")
        partitions = [
            dataset.partition(home, key)
            for dataset in reversed(datasets.ALL)  # What is derived comes before its inputs.
            if not dataset.name.endswith("_pages")
            for key in dataset.keys(home)
        ]
        copied = threads.in_order(self._partition, partitions, AT_ONCE)
        tables = dict(progress.counted(copied, "Backing up the tables", len(partitions)))
        replies = {
            f"raw/{day}": self._plain(f"raw/{day}", home.raw_folder(day), "[!.]*")
            for day in progress.counted(datasets.RAW_REPLIES.days(home), "Backing up the replies")
        }
        # home.json comes last, so that its format is new enough for every table copied.
        last = {"./.": self._plain("./.", home.root, RECORD, settings_file.FILE_NAME)}
        folders = notes | tables | replies | last
        return {name: folder for name, folder in folders.items() if folder}

    def _partition(self, partition: Partition) -> tuple[str, _Folder | None]:
        """Copy a partition's current version. Of a damaged one, the last good copy stays."""
        name = partition.folder.relative_to(self.home.root).as_posix()
        version = None
        while True:
            tried = version
            try:
                version = partition.current()
                return name, self._version(name, version) if version else None
            except (DamagedError, FileNotFoundError):
                if version == tried:  # Otherwise it may only have been replaced meanwhile.
                    self.damaged.append(name)
                    return name, self.before.get(name)

    def _version(self, name: str, version: Version) -> _Folder:
        state = files.fingerprint([version.folder.name, version.checksums])
        if name in self.before and self.before[name].state == state:
            return self.before[name]
        stored = {each.checksum: each for each in self._files_before(name).values()}
        own = {POINTER: self._put(version.folder.name.encode())}
        marks = [path.name for path in version.folder.glob(f"*{PRUNED}")]
        for file_name in (*version.checksums, MANIFEST, *marks):
            checksum = version.checksums.get(file_name)
            file = stored.get(checksum or "")
            file = file or self._put((version.folder / file_name).read_bytes(), checksum)
            own[f"{version.folder.name}/{file_name}"] = file
        return _Folder(self._put(msgspec.json.encode(own)), state)

    def _plain(self, name: str, folder: Path, *patterns: str) -> _Folder | None:
        """Copy those files of a folder that match. They have no manifest."""
        facts = {}
        for path in sorted(path for pattern in patterns for path in folder.glob(pattern)):
            with suppress(FileNotFoundError):
                if path.is_file():
                    facts[path] = path.stat()
        state = files.fingerprint(
            sorted((path.name, each.st_size, each.st_mtime_ns) for path, each in facts.items())
        )
        if name in self.before and self.before[name].state == state:
            return self.before[name]
        before = self._files_before(name)
        damaged = len(self.damaged)

        def copy(path: Path) -> _File | None:
            return self._plain_file(path, facts[path], before.get(path.name))

        # Notes are read one by one, so a pack's size is never newer than its polls' summaries.
        at_once = 1 if name.endswith(".") else AT_ONCE
        copied = zip(facts, threads.in_order(copy, facts, at_once), strict=True)
        own = {path.name: file for path, file in copied if file}
        state = state if len(self.damaged) == damaged else ""  # Damage is reported each time.
        return _Folder(self._put(msgspec.json.encode(own)), state) if own else None

    def _plain_file(self, path: Path, facts: os.stat_result, before: _File | None) -> _File | None:
        if before and (before.size, before.changed_ns) == (facts.st_size, facts.st_mtime_ns):
            return before
        try:
            content = path.read_bytes()
        except FileNotFoundError:  # It has just been pruned, or set aside.
            return None
        has_lost_its_start = (
            before
            and path.name.endswith(_GROWING)
            and files.checksum_of_bytes(content[: before.size]) != before.checksum
        )
        if has_lost_its_start:
            self.damaged.append(path.relative_to(self.home.root).as_posix())
            return before
        return msgspec.structs.replace(self._put(content), changed_ns=facts.st_mtime_ns)

    def _files_before(self, name: str) -> Files:
        if name not in self.before:
            return {}
        return _decoded(_get(self.destination, self.before[name].listing), Files)

    def _put(self, content: bytes, expected: str | None = None) -> _File:
        file = _File(files.checksum_of_bytes(content), len(content))
        if expected and file.checksum != expected:
            raise DamagedError("A file has changed since it was written.")
        if not self.destination.has(file.object):  # A backup that was killed may have copied it.
            self.destination.write(file.object, content)
            self.copied_sizes.append(file.size)
        return file


def restore(empty: Home, source: Destination) -> Restored:
    """Fill an empty home with the last complete backup. It can be killed, and begun again."""
    root = empty.root
    in_use = [name for name in (RECORD, "tables", "raw") if (root / name).exists()]
    unfinished = root / copies.RESTORING
    if in_use and not unfinished.exists():
        raise SinkdriftError(f"{root} is in use already. Give --home a new folder.")
    name, folders = _last_list(source)
    if not name:
        raise NoDataError(f"{source.address} holds no complete backup.")

    def restore_folder(folder: str) -> int:
        own = _decoded(_get(source, folders[folder].listing), Files)
        for file_name, file in sorted(own.items(), key=_in_order_of_writing):
            path = (root / folder / file_name).resolve()
            if not path.is_relative_to(root):
                raise DamagedError(f"The backup {name} names a file outside the home.")
            if file_name == settings_file.FILE_NAME and path.exists():
                log.warning(
                    f"Warning: {path} stays as it is. The backup's copy of it is not restored."
                )
                continue
            files.write_atomically(path, _get(source, file))
        return len(own)

    with empty.lock("backup"):
        unfinished.touch()
        *others, last = folders
        restored = threads.in_order(restore_folder, others, AT_ONCE)
        count = sum(progress.counted(restored, "Restoring", len(others))) + restore_folder(last)
        unfinished.unlink()
    return Restored(str(root), name, count, origin=Home.open(root).origin)


def damage_in_words(done: BackedUp) -> str:
    """Say that a backup has met damage in the home."""
    return (
        f"The home has damage in {words.listed(done.damaged, 3)}. The backup keeps its last good "
        "copy of that part, if it has one. Everything else is backed up. Run `sinkdrift repair`."
    )


def _in_order_of_writing(entry: tuple[str, _File]) -> tuple[bool, bool]:
    """Return a sort key that puts tables first, then their manifest, and then the pointer."""
    return entry[0] == POINTER, entry[0].endswith(MANIFEST)


def _last_list(destination: Destination) -> tuple[str | None, Folders]:
    names = [name for name in destination.names(LISTS) if name.endswith(".json")]
    if not names:
        return None, {}
    return names[-1], _decoded(destination.read(names[-1]) or b"", Folders)


def _get(source: Destination, file: _File) -> bytes:
    content = source.read(file.object)
    if content is None or files.checksum_of_bytes(content) != file.checksum:
        raise DamagedError(f"{source.address}/{file.object} is missing or damaged. {_REMEDY}")
    return content


def _decoded(content: bytes, kind: type[T]) -> T:
    try:
        return msgspec.json.decode(content, type=kind)
    except ValueError:
        raise DamagedError(f"A list of the last backup is damaged. {_REMEDY}") from None
