"""Finding the stored files that are gone, or not as they were written."""

import os
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pipeline.errors import DamagedError
from pipeline.warehouse import datasets
from pipeline.warehouse.dataset import Dataset
from pipeline.warehouse.home import Home
from pipeline.warehouse.partitions import MANIFEST, Partition, Version

# A quick search reads the files up to this size in a dataset's last partitions. It reads any other
# only if that was changed after its manifest.
ALWAYS_READ_BYTES = 5_000_000
ALWAYS_READ_PARTITIONS = 8


@dataclass(frozen=True)
class Damage:
    """The damaged files of one partition."""

    dataset: Dataset[Any]
    key: str
    paths: list[Path]
    has_manifest: bool  # If not, its path is the pointer, and nothing of it can be read.

    @property
    def remedy(self) -> str:
        remedy = self.dataset.remedy.format(key=self.key)
        if self.has_manifest or self.dataset.rebuild:
            return remedy
        return f"Restore its folder from a backup, or move that away. {remedy}"


def find(home: Home, *, quickly: bool = False) -> list[Damage]:
    found = []
    for dataset in datasets.ALL:
        partitions = dataset.partitions(home)
        for nth, partition in enumerate(partitions):
            is_recent = nth >= len(partitions) - ALWAYS_READ_PARTITIONS
            try:
                version = dataset.current(home, partition.key)
            except DamagedError:
                found.append(Damage(dataset, partition.key, [partition.folder / "current"], False))
                continue
            if version is None:
                continue
            paths = _looked_over(version, is_recent=is_recent) if quickly else version.damaged()
            if paths and _is_still_current(partition, version):
                found.append(Damage(dataset, partition.key, paths, True))
    return found


def _looked_over(version: Version, *, is_recent: bool) -> list[Path]:
    manifest = version.folder / MANIFEST
    changed = []
    small = []
    for path in (version.folder / name for name in version.checksums):
        try:
            facts = path.stat()
            if facts.st_mtime_ns >= manifest.stat().st_mtime_ns:
                changed.append(path)
            elif is_recent and facts.st_size < ALWAYS_READ_BYTES:
                small.append(path)
        except FileNotFoundError:
            changed.append(path)
    damaged = version.damaged(changed + small)
    if changed and not damaged:  # As after a copy of the home. They need not be read each time.
        with suppress(OSError):
            os.utime(manifest)
    return damaged


def _is_still_current(partition: Partition, version: Version) -> bool:
    """A version that was removed while it was being read is not damaged."""
    current = partition.current()
    return current is not None and current.folder == version.folder
