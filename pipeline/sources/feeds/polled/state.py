"""What all the pollers of one address share. It can be lost without harm."""

from pathlib import Path

import msgspec

from pipeline.sources.feeds.polled import packs
from pipeline.sources.feeds.polled.flaws import Flaw, Seen
from pipeline.sources.feeds.polled.pace import Pace
from pipeline.warehouse import files
from pipeline.warehouse.home import Home


class State(msgspec.Struct):
    """Times are seconds since 1970, and 0 for never."""

    due_s: float = 0  # The next regular poll.
    next_s: float = 0  # The next request, which is earlier for a retry and later for Retry-After.
    polled_s: float = 0
    answered_s: float = 0
    empty_since_s: float = 0  # If the last answers had no vehicle.
    refilled_s: float = 0  # When vehicles last came after such answers.
    took_s: float = 0  # The last request that was answered.
    failures: int = 0  # In a row.
    problem: str | None = None
    earlier_digests: list[str] = []  # Of the usable replies before the last.
    pace: Pace = msgspec.field(default_factory=Pace)
    flaws: dict[Flaw, Seen] = {}
    not_modified: int = 0  # The answers of 304 in a row.
    distrusts_304: bool = False  # One of them has hidden a change.
    # These hold within one pack, so that each pack can be read by itself.
    pack: str = ""
    conditions: dict[str, str] = {}
    digest: str = ""  # Of the last usable reply.
    bad_digest: str = ""  # Of the last unusable one.

    @classmethod
    def of(cls, home: Home, address: int = 0) -> "State":
        """Return what the poller has noted about one address."""
        return files.read_notes(_path(home, address), cls)

    @classmethod
    def of_each(cls, home: Home) -> list["State"]:
        """Return what the poller has noted about each address."""
        return [cls.of(home, address) for address in range(len(home.settings.positions.urls))]

    def save(self, home: Home, address: int = 0) -> None:
        """Store the state of one address, in one step."""
        path = _path(home, address)
        pending = path.with_name(f".{path.name}")
        pending.write_bytes(msgspec.json.encode(self))
        pending.replace(path)


def forget_all(home: Home) -> None:
    """Delete what the poller has noted about all the addresses."""
    for path in home.root.glob("raw/poller*.json"):
        path.unlink()


def _path(home: Home, address: int) -> Path:
    return home.root / "raw" / f"poller{packs.ending(address)}.json"
