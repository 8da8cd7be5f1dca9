"""Versioned partitions.

A partition is a folder of versions and one pointer, `current`. A version's files never change
once it is published, so a reader that followed the pointer has one whole state, whatever
writers do meanwhile.
"""

import json
import os
import shutil
import time
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import msgspec
from filelock import FileLock

from pipeline.errors import DamagedError
from pipeline.warehouse import files

MANIFEST = "manifest.json"
POINTER = "current"
NEXT_POINTER = "next"  # It names the version that is being published.
LOCK = "publish.lock"
PRUNED = ".pruned"  # An empty file TABLE.pruned takes that table out of its version.
# Readers may still be on a replaced version, and an Airflow run on a draft.
REPLACED_GRACE_S = 3600
REPLACED_KEPT = 4
DRAFT_GRACE_S = 2 * 86400

# For each input of something derived, by name, a digest of what it was then.
Fingerprint = dict[str, Any]


class Manifest(msgspec.Struct, forbid_unknown_fields=True):
    """What a version holds. Releases before 0.5 wrote only the first two fields."""

    meta: dict[str, Any]
    checksums: dict[str, str]  # By the file's name.
    built_from: Fingerprint | None = None
    digest: str = ""  # Two versions with the same content have the same.
    published_ns: int = 0
    checksum: str = ""  # Of all the above.

    def content_digest(self) -> str:
        """Return the digest that the record gives of its rows, or else one of all the files."""
        own = self.meta.get("digest") or self.meta.get("identity")
        return own or files.fingerprint([self.meta, self.checksums])

    def own_checksum(self) -> str:
        """Return the checksum of the manifest's other fields."""
        return files.fingerprint(msgspec.structs.astuple(self)[:-1])


@dataclass(frozen=True)
class Version:
    folder: Path
    manifest: Manifest

    @classmethod
    def read(cls, folder: Path) -> "Version":
        """Return the version in a folder. Raise OSError or ValueError if it is damaged."""
        manifest = msgspec.convert(json.loads((folder / MANIFEST).read_bytes()), Manifest)
        if manifest.published_ns and manifest.checksum != manifest.own_checksum():
            raise ValueError("The manifest has changed since it was written.")
        manifest.digest = manifest.digest or manifest.content_digest()
        for mark in folder.glob(f"*{PRUNED}"):
            manifest.checksums.pop(f"{mark.stem}.parquet", None)
        return cls(folder, manifest)

    @property
    def meta(self) -> dict[str, Any]:
        return self.manifest.meta

    @property
    def checksums(self) -> dict[str, str]:
        return self.manifest.checksums

    def path(self, table: str) -> Path:
        """Return the file of one of the version's tables."""
        return self.folder / f"{table}.parquet"

    def has(self, table: str) -> bool:
        """Return whether the version has a file for this table."""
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

    def mark_as_pruned(self, table: str) -> None:
        """Hide a table from new readers. This writes no byte, so it works on a full disk."""
        (self.folder / f"{table}{PRUNED}").touch()
        manifest = self.folder / MANIFEST
        before = manifest.stat()
        manifest.touch()  # The index notices this.
        with suppress(PermissionError):  # The search for damage goes by the earlier time.
            os.utime(manifest, ns=(before.st_atime_ns, before.st_mtime_ns))


@dataclass(frozen=True)
class Partition:
    folder: Path

    def current(self) -> Version | None:
        """Return the published version, or None. Raise DamagedError if it cannot be found."""
        pointer = self.folder / POINTER
        if not pointer.exists() and not self._has_lost_its_pointer():
            return None
        try:
            return Version.read(self.folder / pointer.read_text())
        except (OSError, ValueError) as error:
            if isinstance(error, PermissionError):
                raise
            if not self.folder.exists():  # It has just been removed.
                return None
            raise DamagedError(
                f"{pointer} or the manifest that it names is missing or damaged. Run `sinkdrift "
                "repair`."
            ) from None

    def _has_lost_its_pointer(self) -> bool:
        """Say whether there is a version that has been published, and is not just about to be."""
        names = {path.parent.name for path in self.folder.glob(f"*/{MANIFEST}")}
        with suppress(OSError):
            names.discard((self.folder / NEXT_POINTER).read_text())
        return bool(names)

    def newest(self) -> Version | None:
        """Return the version that was published last, if every manifest here can be read."""
        try:
            versions = [Version.read(path.parent) for path in self.folder.glob(f"*/{MANIFEST}")]
        except (OSError, ValueError):
            return None

        def published_ns(version: Version) -> int:
            return version.manifest.published_ns or (version.folder / MANIFEST).stat().st_mtime_ns

        return max(versions, key=published_ns, default=None)

    def can_restore_pointer(self) -> bool:
        """Say whether only the pointer is damaged, and not the version that it named."""
        with suppress(OSError, ValueError):
            name = (self.folder / POINTER).read_text()
            if name and (self.folder / name).is_dir():
                return False
        return self.newest() is not None

    def restore_pointer(self) -> None:
        """Point the partition at its newest version, after its file `current` was lost."""
        with self._lock():
            newest = self.newest()
            if newest:
                files.write_atomically(self.folder / POINTER, newest.folder.name)

    def new_draft(self) -> Path:
        """Return a new, empty folder in which to write the next version."""
        folder = self.folder / uuid.uuid4().hex[:12]
        folder.mkdir(parents=True)
        return folder

    @contextmanager
    def draft(self) -> Iterator[Path]:
        """Yield a folder to write a version in. It is removed unless it gets published."""
        folder = self.new_draft()
        try:
            yield folder
        finally:
            self.discard(folder)

    def discard(self, draft: Path) -> None:
        """Delete a draft, unless it has been published."""
        if not (draft / MANIFEST).exists():
            shutil.rmtree(draft, ignore_errors=True)
            with suppress(OSError):
                self.folder.rmdir()

    def publish(
        self,
        draft: Path,
        record: object,
        over: Version | None = None,
        built_from: Fingerprint | None = None,
    ) -> None:
        """Make a draft the current version. It also gets the files of `over` that it lacks."""
        paths = sorted(path for path in draft.iterdir() if path.is_file() and path.name != MANIFEST)
        for path in paths:
            files.flush(path)
        checksums = {path.name: files.checksum(path) for path in paths}
        if over:
            for name in over.checksums.keys() - checksums.keys():
                files.link(over.folder / name, draft / name)
            checksums = over.checksums | checksums
        manifest = Manifest(msgspec.to_builtins(record), checksums, built_from)
        manifest.digest = manifest.content_digest()
        with self._lock():
            replaced = self.current()
            if replaced:
                (replaced.folder / MANIFEST).touch()  # Starts its grace period.
            manifest.published_ns = time.time_ns()
            manifest.checksum = manifest.own_checksum()
            files.write_atomically(self.folder / NEXT_POINTER, draft.name)
            files.write_json(draft / MANIFEST, msgspec.to_builtins(manifest))
            (self.folder / NEXT_POINTER).replace(self.folder / POINTER)
            files.flush(self.folder)
        for folder in self.expired():
            shutil.rmtree(folder, ignore_errors=True)

    def _lock(self) -> FileLock:
        return FileLock(self.folder / LOCK)

    def set_aside(self, ending: str) -> Path:
        """Rename the partition's folder in one step, so that it is no longer read. Return it."""
        name = f"{self.folder.name}.{uuid.uuid4().hex[:6]}.{ending}"
        return self.folder.rename(self.folder.with_name(name))

    def remove(self) -> None:
        """Delete the partition with all its versions."""
        with suppress(FileNotFoundError):
            shutil.rmtree(self.set_aside("removed"))

    def expired(self) -> list[Path]:
        """Return the replaced versions and abandoned drafts that nobody can still be using.

        While the current version is lost or incomplete, the others may be the only copy, and stay.
        """
        replaced = []
        expired = []
        with suppress(DamagedError, FileNotFoundError), self._lock():
            current = self.current()
            published_files = (
                [current.folder / name for name in current.checksums] if current else []
            )
            if not all(path.exists() for path in published_files):
                return []
            for folder in self.folder.iterdir():
                if not folder.is_dir() or (current and folder == current.folder):
                    continue
                with suppress(FileNotFoundError):  # Another process is removing it.
                    if (folder / MANIFEST).exists():
                        replaced.append((files.age_s(folder / MANIFEST), folder))
                    elif files.age_s(folder) > DRAFT_GRACE_S:
                        expired.append(folder)
        return expired + [
            folder
            for rank, (age_s, folder) in enumerate(sorted(replaced))
            if age_s > REPLACED_GRACE_S or rank >= REPLACED_KEPT
        ]
