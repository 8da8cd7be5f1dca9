"""Freeing disk. Only what can be recomputed goes, unless the settings also ask for raw replies."""

import shutil
import time
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date
from pathlib import Path

from pipeline.sources.feeds import loading
from pipeline.warehouse import files
from pipeline.warehouse.home import Home
from pipeline.warehouse.partitions import DRAFT_GRACE_S, Version

CONTACTS = "moments.parquet"


@dataclass(frozen=True)
class Item:
    kind: str
    path: Path
    megabytes: float


def prune(home: Home, today: date, *, dry_run: bool) -> list[Item]:
    keep = home.settings.retention

    def expired(day: date, kept_days: int | None) -> bool:
        return kept_days is not None and (today - day).days > kept_days

    items = [_item("leftover", path) for path in _leftovers(home)]
    for folder in sorted(home.reports.glob("????-??-??")):
        if expired(date.fromisoformat(folder.name), keep.reports_days):
            items += [
                _item("report", p) for p in (folder, home.reports / "data_docs" / folder.name)
            ]
    for day in home.days("ledger"):
        if (
            expired(day, keep.raw_days)
            and loading.has_replies(home, day)
            and not loading.pending(home, day)
        ):
            items.append(_item("raw replies", home.raw_folder(day)))
    if not dry_run:
        for item in items:
            shutil.rmtree(item.path, ignore_errors=True)
    for day, version in home.days("results").items():
        if expired(day, keep.contacts_days) and version.has("moments"):
            items.append(_item("contacts", version.folder / CONTACTS))
            if not dry_run:
                _without_contacts(home, day, version)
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


def _without_contacts(home: Home, day: date, version: Version) -> None:
    partition = home.partition("results", day)
    version.verified(f"Run {day} again, or `sinkdrift repair`.")
    with partition.draft() as folder:
        for name in version.checksums.keys() - {CONTACTS}:
            files.link(version.folder / name, folder / name)
        partition.publish(folder, version.meta)
    (version.folder / CONTACTS).unlink(missing_ok=True)


def _item(kind: str, path: Path) -> Item:
    size = sum(each.stat().st_size for each in (path, *path.rglob("*")) if each.is_file())
    return Item(kind, path, round(size / 1e6, 1))
