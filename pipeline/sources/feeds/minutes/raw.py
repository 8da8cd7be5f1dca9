"""Raw replies: raw/DAY/MINUTE-DIGEST.json.gz, under the local day that the minute is in."""

import hashlib
import zlib
from datetime import UTC, date, datetime
from pathlib import Path

from pipeline import days
from pipeline.warehouse import files
from pipeline.warehouse.home import Home

GZIP = 31  # zlib's name for the gzip container.
_STAMP = "%Y%m%dT%H%MZ"


def keep(home: Home, minute: datetime, body: bytes, *, rejected: bool = False) -> None:
    """Save a reply under a name made from its content, so that the same reply is saved once.

    Of the rejected replies for one minute, only the last is kept.
    """
    ending = ".rejected.gz" if rejected else f"-{hashlib.sha256(body).hexdigest()[:12]}.json.gz"
    path = (
        home.raw_folder(days.day_of(minute, home.settings.timezone)) / f"{minute:{_STAMP}}{ending}"
    )
    files.write_atomically(path, zlib.compress(body, 1, GZIP))


def replies(home: Home, day: date) -> list[Path]:
    """Return the paths of a day's saved replies, in order."""
    return sorted(home.raw_folder(day).glob("*.json.gz"))


def minute_of(path: Path) -> datetime:
    """Return the minute that a saved reply is for."""
    return datetime.strptime(path.name[:14], _STAMP).replace(tzinfo=UTC)


def read(path: Path) -> bytes | None:
    """Return a saved reply, or None if its file is damaged."""
    try:
        return zlib.decompress(path.read_bytes(), GZIP)
    except zlib.error:
        return None
