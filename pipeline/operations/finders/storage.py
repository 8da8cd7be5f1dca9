"""Problems of the home itself."""

from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from itertools import groupby

from pipeline import words
from pipeline.operations.copies import RESTORING, Attempts
from pipeline.operations.problems import Kind, Problem
from pipeline.warehouse import damage, datasets, forgotten
from pipeline.warehouse.home import Home

BACKUP_FAILING_FOR = timedelta(hours=2.5)


def damaged(home: Home, now: datetime) -> Iterator[Problem]:
    """Yield a problem for each dataset that has damaged files.

    A failing disk spoils many files at once, so they are not reported one by one.
    """
    if (home.root / RESTORING).exists():
        said = (
            "`restore` has not finished, so days may be missing. If it has stopped, run it again."
        )
        yield Problem(Kind.DAMAGED, said, now, subject="restore")
    for name, group in groupby(damage.find_quickly(home, now), lambda each: each.dataset.name):
        damages = list(group)
        paths = [path for each in damages for path in each.paths]
        others = f", as {words.counted(len(paths) - 1, 'more file is', 'more files are')}"
        said = f"{paths[0]} is damaged{others if paths[1:] else ''}. {damages[0].remedy}"
        changed_s = [path.stat().st_mtime for path in paths if path.exists()]
        since = datetime.fromtimestamp(min(changed_s), UTC) if changed_s else now
        yield Problem(Kind.DAMAGED, said, min(since, now), subject=name)


def unfinished(home: Home, now: datetime) -> Iterator[Problem]:
    """Yield a problem if nothing is stored, or if `forget` was interrupted."""
    if not (home.has_tables or datasets.RAW_REPLIES.days(home) or home.settings.positions.url):
        yield Problem(Kind.NOTHING_STORED, f"Nothing is stored in {home.root}.", now)
    span = forgotten.unfinished(home)
    if span and not home.is_locked("forget"):
        dates = " ".join(map(str, dict.fromkeys([span[0], span[-1]])))
        said = (
            f"`forget` of {words.day_ranges(span)} was interrupted, so drift may still count what "
            f"is gone. Use `sinkdrift forget {dates}` again."
        )
        mark = datasets.FORGOTTEN.current(home, span[0])
        yield Problem(Kind.FORGET_UNFINISHED, said, mark.record.since if mark else now)


def failing_copies(home: Home, now: datetime) -> Iterator[Problem]:
    """Yield a problem if the export of the history or the backup is failing.

    A failed export counts at once. A backup is tried every hour, and may fail a few times first.
    """
    export = Attempts.of(home, "history")
    if export.failing_since:
        said = f"The exported history is out of date. {export.problem}"
        yield Problem(Kind.HISTORY_NOT_EXPORTED, said, export.failing_since)
    backup = Attempts.of(home, "backup")
    if backup.failing_since and now - backup.failing_since > BACKUP_FAILING_FOR:
        said = f"The scheduled backup keeps failing. {backup.problem}"
        yield Problem(Kind.BACKUP_FAILING, said, backup.failing_since)


def low_disk(home: Home, now: datetime) -> Iterator[Problem]:
    """Yield a problem if the home's disk is nearly full."""
    free_gb = home.free_gb()
    if free_gb < home.settings.alerts.min_free_gb:
        yield Problem(
            Kind.DISK_LOW, f"Only {free_gb} GB are free on the disk of the data directory.", now
        )
