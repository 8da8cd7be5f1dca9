"""Versioned partitions.

A partition is a folder of versions and one pointer, `current`. A version's files never change
once it is published, so a reader that followed the pointer has one whole state, whatever
writers do meanwhile.
"""

import json
import shutil
import time
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from filelock import FileLock

from pipeline.errors import DamagedError
from pipeline.warehouse import files

MANIFEST = "manifest.json"
# Readers may still be on a replaced version, and an Airflow run on a draft.
REPLACED_GRACE_S = 3600
REPLACED_KEPT = 4
DRAFT_GRACE_S = 2 * 86400


@dataclass(frozen=True)
class Version:
    folder: Path
    meta: dict[str, Any]
    checksums: dict[str, str]

    def path(self, table: str) -> Path:
        return self.folder / f"{table}.parquet"

    def has(self, table: str) -> bool:
        return f"{table}.parquet" in self.checksums

    def paths(self, table: str) -> list[Path]:
        """Return a table's files. Beside its own there may be parts, named TABLE.PART.parquet."""
        names = (name for name in self.checksums if name.endswith(".parquet"))
        return [self.folder / name for name in sorted(names) if name.startswith(f"{table}.")]

    def damaged(self, among: Iterable[Path] | None = None) -> list[Path]:
        """Return the files, of all or of those given, that are gone or not as they were written."""
        names = self.checksums if among is None else [path.name for path in among]
        expected = {self.folder / name: self.checksums[name] for name in names}
        return [
            path
            for path, checksum in expected.items()
            if not path.is_file() or files.checksum(path) != checksum
        ]


@dataclass(frozen=True)
class Partition:
    folder: Path

    @property
    def key(self) -> str:
        return self.folder.name

    @property
    def is_published(self) -> bool:
        return (self.folder / "current").exists()

    def current(self) -> Version | None:
        pointer = self.folder / "current"
        if not pointer.exists():
            return None
        try:
            folder = self.folder / pointer.read_text()
            manifest = json.loads((folder / MANIFEST).read_bytes())
            return Version(folder, manifest["meta"], manifest["checksums"])
        except (FileNotFoundError, IsADirectoryError, ValueError, KeyError):
            raise DamagedError(
                f"{pointer} or the manifest it names is damaged. Restore {self.folder} from a "
                "backup, or move that folder away and import, capture or run the day again."
            ) from None

    def new_draft(self) -> Path:
        folder = self.folder / uuid.uuid4().hex[:12]
        folder.mkdir(parents=True)
        return folder

    @contextmanager
    def draft(self) -> Iterator[Path]:
        """A folder to write a version in. It is removed unless it gets published."""
        folder = self.new_draft()
        try:
            yield folder
        finally:
            self.discard(folder)

    def discard(self, draft: Path) -> None:
        if not (draft / MANIFEST).exists():
            shutil.rmtree(draft, ignore_errors=True)
            with suppress(OSError):
                self.folder.rmdir()

    def publish(self, draft: Path, meta: dict[str, Any], over: Version | None = None) -> Version:
        """Make a draft the current version. It also gets the files of `over` that it lacks."""
        version = _sealed(draft, meta)
        if over:
            for name in over.checksums.keys() - version.checksums.keys():
                files.link(over.folder / name, draft / name)
            version = Version(draft, meta, over.checksums | version.checksums)
        with self._lock():
            self._point_at(version)
        self._remove_expired()
        return version

    def drop_table(self, version: Version, table: str) -> bool:
        """Publish a version again without one table, unless another has taken its place since.

        Return whether it was published. Readers of the old version keep all of it for their grace.
        """
        with self.draft() as draft:
            for name in version.checksums.keys() - {version.path(table).name}:
                files.link(version.folder / name, draft / name)
            smaller = _sealed(draft, version.meta)
            with self._lock():
                current = self.current()
                if current is None or current.folder != version.folder:
                    return False
                self._point_at(smaller)
        self._remove_expired()
        return True

    def _lock(self) -> FileLock:
        return FileLock(self.folder / "publish.lock")

    def _point_at(self, version: Version) -> None:
        replaced = self.current()
        if replaced:
            (replaced.folder / MANIFEST).touch()  # Starts its grace period.
        manifest = {"meta": version.meta, "checksums": version.checksums}
        files.write_json(version.folder / MANIFEST, manifest)
        files.write_atomically(self.folder / "current", version.folder.name)
        files.flush(self.folder)

    def _remove_expired(self) -> None:
        for folder in self.expired():
            shutil.rmtree(folder, ignore_errors=True)

    def withdraw(self) -> None:
        """Leave the partition without a current version."""
        with self._lock():
            (self.folder / "current").unlink(missing_ok=True)

    def expired(self) -> list[Path]:
        """Replaced versions and abandoned drafts that nobody can still be using."""
        if not self.folder.is_dir():
            return []
        with self._lock():
            current = self.current()
            replaced = []
            expired = []
            for folder in self.folder.iterdir():
                if not folder.is_dir() or (current and folder == current.folder):
                    continue
                with suppress(FileNotFoundError):  # Another process is removing it.
                    if (folder / MANIFEST).exists():
                        replaced.append((_age_s(folder / MANIFEST), folder))
                    elif _age_s(folder) > DRAFT_GRACE_S:
                        expired.append(folder)
        return expired + [
            folder
            for rank, (age_s, folder) in enumerate(sorted(replaced))
            if age_s > REPLACED_GRACE_S or rank >= REPLACED_KEPT
        ]


def _sealed(draft: Path, meta: dict[str, Any]) -> Version:
    """Flush a draft's files to the disk, and return it as a version with their checksums."""
    paths = sorted(path for path in draft.iterdir() if path.is_file() and path.name != MANIFEST)
    for path in paths:
        files.flush(path)
    return Version(draft, meta, {path.name: files.checksum(path) for path in paths})


def _age_s(path: Path) -> float:
    return time.time() - path.stat().st_mtime
