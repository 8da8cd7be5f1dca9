"""Freeing disk. Only what can be recomputed goes, unless the settings also ask for raw replies."""

import shutil
import time
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Any

from pipeline.sources.feeds import loading
from pipeline.warehouse import datasets
from pipeline.warehouse.dataset import Dataset, DayFolders
from pipeline.warehouse.home import Home
from pipeline.warehouse.partitions import DRAFT_GRACE_S


@dataclass(frozen=True)
class Item:
    kind: str
    path: Path
    megabytes: float


def prune(home: Home, today: date, *, dry_run: bool) -> list[Item]:
    """Remove all that is past its retention, and return it."""
    items = [_item("leftover", path) for path in _leftovers(home)]
    for day in datasets.REPORTS.days(home):
        items += _expired_folders(home, datasets.REPORTS, day, today)
    for day in datasets.LEDGERS.by_day(home):
        replies = _expired_folders(home, datasets.RAW_REPLIES, day, today)
        if replies and loading.has_replies(home, day) and not loading.pending(home, day):
            items += replies
    if not dry_run:
        for item in items:
            shutil.rmtree(item.path, ignore_errors=True)
    for dataset in datasets.ALL:
        items += _prune_table(home, dataset, today, dry_run=dry_run)
    return items


def sweep(home: Home) -> None:
    """Remove replaced versions, and what killed processes left behind."""
    for path in _leftovers(home):
        shutil.rmtree(path, ignore_errors=True)


def _leftovers(home: Home) -> Iterator[Path]:
    for partition in home.partitions():
        yield from partition.expired()
    yield from (
        p for p in home.root.glob("tmp/*") if time.time() - p.stat().st_mtime > DRAFT_GRACE_S
    )


def _has_expired(home: Home, setting: str, day: date, today: date) -> bool:
    kept_days = getattr(home.settings.retention, setting)
    return kept_days is not None and (today - day).days > kept_days


def _expired_folders(home: Home, kept: DayFolders, day: date, today: date) -> list[Item]:
    if not _has_expired(home, kept.setting, day, today):
        return []
    return [_item(kept.kind, folder) for folder in kept.folders(home, day)]


def _prune_table(home: Home, dataset: Dataset[Any], today: date, *, dry_run: bool) -> list[Item]:
    expiring = dataset.expiring
    if expiring is None:
        return []
    items = []
    for day, stored in dataset.by_day(home).items():
        if not (stored.has(expiring.table) and _has_expired(home, expiring.setting, day, today)):
            continue
        item = _item(expiring.kind, stored.path(expiring.table))
        if dry_run or dataset.partition(home, day).drop_table(stored.verified(), expiring.table):
            items.append(item)
    return items


def _item(kind: str, path: Path) -> Item:
    """A file that a later version links to frees nothing, so it is not counted."""
    found = [each.stat() for each in (path, *path.rglob("*")) if each.is_file()]
    size = sum(each.st_size for each in found if each.st_nlink == 1)
    return Item(kind, path, round(size / 1e6, 1))
