"""What the last requests to the city have shown. These notes can be lost without harm."""

from datetime import datetime

import msgspec

from pipeline.rio import BRT_HISTORY
from pipeline.warehouse import files
from pipeline.warehouse.home import Home

_FRESH_PULL = "raw/last-fresh-pull"
_FEED_ERROR = "raw/feed-error.json"
_DOWNLOADS = "raw/stops.json"


class Downloads(msgspec.Struct):
    """What the last refreshes have learnt of the address of the GTFS."""

    address: str = ""  # A digest, since it may hold a key.
    conditions: dict[str, str] = {}
    not_modified: int = 0
    distrusts_304: bool = False
    not_before_s: float = 0
    problem: str | None = None  # If the last download failed.
    failing_since: datetime | None = None

    @classmethod
    def of(cls, home: Home) -> "Downloads":
        """Return what is known of the downloads from the home's present address for the GTFS."""
        address = files.fingerprint(home.stops_url)
        noted = files.read_notes(home.root / _DOWNLOADS, cls)
        return noted if noted.address == address else cls(address)

    def save(self, home: Home) -> None:
        files.write_json(home.root / _DOWNLOADS, self)


def note_feed_error(home: Home, problem: str) -> None:
    """Note why Rio's feed gave no answer. An empty text says that it has answered."""
    if problem != feed_error(home):
        files.write_json(home.root / _FEED_ERROR, problem)


def feed_error(home: Home) -> str:
    """Return the feed's last error, or an empty text if its last request worked."""
    return files.read_notes(home.root / _FEED_ERROR, str)


def note_fresh_pull(home: Home, now: datetime) -> None:
    """Record that the newest minutes were pulled at this time."""
    files.write_atomically(home.root / _FRESH_PULL, now.isoformat())


def last_fresh_pull(home: Home) -> datetime | None:
    """Return when the newest minutes were last pulled, or None if that is not known."""
    try:
        return datetime.fromisoformat((home.root / _FRESH_PULL).read_text())
    except (FileNotFoundError, ValueError):
        return None


def is_pulled_while_fresh(home: Home, now: datetime) -> bool:
    """Say whether anything pulls each minute while the feed still has the BRT's rows."""
    last = last_fresh_pull(home)
    return last is not None and now - last <= BRT_HISTORY
