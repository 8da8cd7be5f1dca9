"""Finding the stored files that are gone, or not as they were written."""

import os
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any

from pipeline.errors import DamagedError
from pipeline.warehouse import datasets
from pipeline.warehouse.dataset import Dataset
from pipeline.warehouse.home import Home, once_per_snapshot
from pipeline.warehouse.partitions import MANIFEST, POINTER, Partition, Version

# A quick search reads the files up to this size in a dataset's last partitions. It reads any other
# only if that was changed after its manifest.
ALWAYS_READ_BYTES = 5_000_000
ALWAYS_READ_PARTITIONS = 8
# Of derived data it looks at this many last partitions each time, and at each other one once a day.
ALWAYS_SEEN_PARTITIONS = 60


@dataclass(frozen=True)
class Damage:
    """The damaged files of one partition."""

    dataset: Dataset[Any]
    key: Any
    partition: Partition
    paths: list[Path]
    has_manifest: bool  # If not, its path is the pointer, and nothing of it can be read.

    @property
    def has_lost_only_its_pointer(self) -> bool:
        return not self.has_manifest and self.partition.can_restore_pointer()

    @property
    def remedy(self) -> str:
        remedy = self.dataset.remedy.format(key=self.key)
        if self.has_manifest:
            return remedy
        if not self.dataset.is_input or self.has_lost_only_its_pointer:
            return "Run `sinkdrift repair`."
        return f"Restore its folder from a backup, or rename that to {self.key}.bad. {remedy}"


def find(home: Home) -> list[Damage]:
    """Return all damage, by reading every manifest and every file."""
    damage = []
    for dataset in datasets.ALL:
        for key in dataset.listing(home):
            damage += _confirmed(home, dataset, key)
    return damage


@once_per_snapshot
def find_quickly(home: Home, now: datetime) -> list[Damage]:
    """Return the damage that shows without reading much, however old the home is."""
    damage = []
    for dataset in datasets.ALL:
        for age, (key, version) in enumerate(reversed(dataset.listing(home).items())):
            is_seen = dataset.is_input or age < ALWAYS_SEEN_PARTITIONS or age % 24 == now.hour
            is_recent = age < ALWAYS_READ_PARTITIONS
            if not isinstance(version, Version) or (is_seen and _seems_damaged(version, is_recent)):
                damage += _confirmed(Home(home.root, home.settings), dataset, key)
    return damage


def _confirmed(home: Home, dataset: Dataset[Any], key: Any) -> list[Damage]:
    """Read a partition's files. A version that was replaced meanwhile is not damaged."""
    partition = dataset.partition(home, key)
    try:
        version = dataset.current(home, key)
        paths = version.damaged() if version else []
        is_damaged = paths and dataset.current(home, key) == version
    except DamagedError:
        return [Damage(dataset, key, partition, [partition.folder / POINTER], False)]
    return [Damage(dataset, key, partition, paths, True)] if is_damaged else []


def _seems_damaged(version: Version, is_recent: bool) -> bool:
    changed = []
    small = []
    try:
        published_ns = os.stat(f"{version.folder}/{MANIFEST}").st_mtime_ns  # noqa: PTH116
        for name in version.checksums:
            facts = os.stat(f"{version.folder}/{name}")  # noqa: PTH116  A Path costs more.
            if facts.st_mtime_ns > published_ns:
                changed.append(version.folder / name)
            elif is_recent and facts.st_size < ALWAYS_READ_BYTES:
                small.append(version.folder / name)
    except FileNotFoundError:
        return True
    if version.damaged(changed + small):
        return True
    if changed:  # As after a copy of the home. They need not be read each time.
        with suppress(OSError):
            os.utime(version.folder / MANIFEST)
    return False
