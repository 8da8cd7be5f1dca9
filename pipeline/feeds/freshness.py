"""Whether anything pulls each minute while the feed still has the BRT's rows."""

from datetime import datetime, timedelta

from pipeline.warehouse import files
from pipeline.warehouse.home import Home

# The feed keeps the rows of its provider `sonda` so long, and says ok afterwards.
BRT_HISTORY = timedelta(minutes=15)
_RECORD = "last-fresh-pull"


def note_pull(home: Home, now: datetime) -> None:
    files.write_atomically(home.root / "raw" / _RECORD, now.isoformat())


def is_kept_up(home: Home, now: datetime) -> bool:
    try:
        return (
            now - datetime.fromisoformat((home.root / "raw" / _RECORD).read_text()) <= BRT_HISTORY
        )
    except (FileNotFoundError, ValueError):
        return False
