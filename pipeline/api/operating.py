"""Watching a home, and keeping it safe."""

from pathlib import Path
from typing import TYPE_CHECKING

from pipeline import days
from pipeline.api import Folder
from pipeline.operations import status as home_status
from pipeline.operations.status import Status
from pipeline.progress import log
from pipeline.warehouse.home import Home

if TYPE_CHECKING:
    from pipeline.operations.backups import BackedUp, Restored


def status(home: Folder = None) -> Status:
    """Return the open problems, and what is stored, missing or stale.

    >>> [day.state for day in status(home).days][:2]
    ['published', 'published']
    """
    return home_status.status(Home.open(home), days.now())


def backup(destination: str | Path, home: Folder = None) -> "BackedUp":
    """Copy what is new in a home to a folder, or to an s3:// or gs:// address. It may be in use.

    >>> backup(backups, home).damaged
    []
    """
    from pipeline.operations import backups  # `status` does without PyArrow.
    from pipeline.operations.destinations import Destination

    done = backups.backup(Home.open(home), Destination.of(destination))
    if done.damaged:
        log.warning(f"Warning: {backups.damage_in_words(done)}")
    return done


def restore(source: str | Path, home: Folder = None) -> "Restored":
    """Fill an empty home with the last complete backup at a folder or an address.

    >>> restore(backup(backups, home).destination, restored_home).files > 0
    True
    """
    from pipeline.operations import backups
    from pipeline.operations.destinations import Destination

    return backups.restore(Home.open(home), Destination.of(source))
