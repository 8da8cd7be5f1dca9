"""Whether anything pulls each minute while the feed still has the BRT's rows."""

from datetime import datetime

from pipeline.rio import BRT_HISTORY
from pipeline.warehouse import files
from pipeline.warehouse.home import Home

_RECORD = "last-fresh-pull"


def note_pull(home: Home, now: datetime) -> None:
    files.write_atomically(home.root / "raw" / _RECORD, now.isoformat())


def last_pull(home: Home) -> datetime | None:
    try:
        return datetime.fromisoformat((home.root / "raw" / _RECORD).read_text())
    except (FileNotFoundError, ValueError):
        return None


def is_kept_up(home: Home, now: datetime) -> bool:
    last = last_pull(home)
    return last is not None and now - last <= BRT_HISTORY
