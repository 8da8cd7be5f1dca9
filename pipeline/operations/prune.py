"""Freeing disk. Only what can be recomputed goes, unless the settings also ask for raw replies."""

import os
import shutil
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Any

from pipeline.errors import DamagedError
from pipeline.sources.feeds import loading
from pipeline.warehouse import datasets, files, partitions
from pipeline.warehouse.dataset import Dataset, DayFolders, ExpiringTable
from pipeline.warehouse.home import Home
from pipeline.warehouse.partitions import DRAFT_GRACE_S, LOCK, POINTER, PRUNED

URGENT_BELOW_GB = 1


@dataclass(frozen=True)
class Item:
    kind: str
    path: Path
    megabytes: float


def prune(home: Home, today: date, *, dry_run: bool) -> list[Item]:
    """Remove all that is past its retention, and return it. This needs no room on the disk."""
    items = [_item("leftover", path) for path in _leftovers(home)]
    for day in datasets.REPORTS.days(home):
        items += _expired_folders(home, datasets.REPORTS, day, today)
    for day in datasets.LEDGERS.days(home):
        replies = _expired_folders(home, datasets.RAW_REPLIES, day, today)
        if replies and _are_loaded(home, day):
            items += replies
    if not dry_run:
        for item in items:
            shutil.rmtree(item.path, ignore_errors=True)
    for dataset in datasets.ALL:
        if dataset.expiring:
            items += _prune_table(home, dataset, dataset.expiring, today, dry_run=dry_run)
    return items


def sweep(home: Home) -> None:
    """Remove replaced versions, and what killed processes left behind."""
    for path in _leftovers(home):
        shutil.rmtree(path, ignore_errors=True)


def _leftovers(home: Home) -> Iterator[Path]:
    for dataset in datasets.ALL:
        folder = home.tables / dataset.name
        for key in dataset.keys(home):
            with suppress(FileNotFoundError):
                names = set(os.listdir(f"{folder}/{key}"))  # noqa: PTH208  A Path costs more.
                if len(names - {POINTER, LOCK}) > (POINTER in names):  # More than one version.
                    yield from dataset.partition(home, key).expired()
        yield from folder.glob("*.removed")
    yield from (path for path in home.root.glob("tmp/*") if files.age_s(path) > DRAFT_GRACE_S)


def _are_loaded(home: Home, day: date) -> bool:
    """Say whether a day has replies, and they are not needed to load or to rebuild its fixes."""
    try:
        datasets.FIXES.verified(home, day)
    except DamagedError:
        return False
    return loading.has_replies(home, day) and not loading.pending(home, day)


def _has_expired(home: Home, setting: str, day: date, today: date) -> bool:
    retention_days = getattr(home.settings.retention, setting)
    return retention_days is not None and (today - day).days > retention_days


def _expired_folders(home: Home, day_folders: DayFolders, day: date, today: date) -> list[Item]:
    if not _has_expired(home, day_folders.setting, day, today):
        return []
    return [_item(day_folders.kind, folder) for folder in day_folders.folders(home, day)]


def _prune_table(
    home: Home, dataset: Dataset[Any], expiring: ExpiringTable, today: date, *, dry_run: bool
) -> list[Item]:
    """Hide the expired tables. A file stays for its readers' grace, unless the disk is full."""
    is_urgent = home.free_gb() < URGENT_BELOW_GB
    items = []
    for day, stored in dataset.by_day(home).items():
        path = stored.path(expiring.table)
        if not (_has_expired(home, expiring.setting, day, today) and path.exists()):
            continue
        is_listed = stored.has(expiring.table)
        is_freed = is_urgent or (
            not is_listed and files.age_s(path.with_suffix(PRUNED)) > partitions.REPLACED_GRACE_S
        )
        if is_listed or is_freed:
            items.append(_item(expiring.kind if is_listed else "leftover", path))
        if is_freed and not dry_run:
            path.unlink(missing_ok=True)
        if is_listed and not dry_run:
            stored.mark_as_pruned(expiring.table)
    return items


def _item(kind: str, path: Path) -> Item:
    """Return a file or folder that can be deleted, with the space that this would free.

    A file that a later version links to frees nothing, so it is not counted.
    """
    stats = [each.stat() for each in (path, *path.rglob("*")) if each.is_file()]
    size = sum(each.st_size for each in stats if each.st_nlink == 1)
    return Item(kind, path, round(size / 1e6, 1))
