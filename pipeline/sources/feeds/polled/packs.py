"""Raw polls, appended to one file an hour: raw/DAY/HOUR.polls, under their local day.

A home's further addresses have HOUR-1.polls and so on. Each poll has a marker and a checksum, so
one that a kill has torn costs none of the others.
"""

import os
import struct
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, date, datetime
from enum import IntEnum
from pathlib import Path

from pipeline import days
from pipeline.warehouse.home import Home

MARKER = b"\x89POLL\r\n"
_FRAME = struct.Struct("<7sII")  # The marker, then the length and the CRC-32 of what follows.
_FIELDS = struct.Struct("<qdB")  # As in Poll. Its content follows, compressed by zlib.


class Outcome(IntEnum):
    REPLY = 0
    UNCHANGED = 1  # Since the last usable reply of the same pack.
    FAILED = 2


@dataclass(frozen=True)
class Poll:
    at_ms: int  # Since 1970.
    poll_s: float  # The interval at that time.
    outcome: Outcome
    content: bytes = b""  # The reply, or what went wrong.


def ending(address: int) -> str:
    """Return what the files of an address, which is known by its place, have in their names."""
    return f"-{address}" if address else ""


def address_of(pack_name: str) -> int:
    """Return the number of the address whose polls a file holds."""
    return int(pack_name.removesuffix(".polls").partition("-")[2] or 0)


def path_at(home: Home, at_ms: int, address: int = 0) -> Path:
    """Return the file that holds an address's polls of the hour around this time."""
    instant = datetime.fromtimestamp(at_ms / 1000, UTC)
    folder = home.raw_folder(days.day_of(instant, home.settings.timezone))
    return folder / f"{instant:%Y%m%dT%HZ}{ending(address)}.polls"


def of_day(home: Home, day: date) -> list[Path]:
    """Return a day's files of polls, in order."""
    return sorted(home.raw_folder(day).glob("*.polls"))


def append(home: Home, poll: Poll, address: int = 0) -> None:
    """Add a poll to its hour's file."""
    path = path_at(home, poll.at_ms, address)
    record = _FIELDS.pack(poll.at_ms, poll.poll_s, poll.outcome) + zlib.compress(poll.content, 3)
    path.parent.mkdir(parents=True, exist_ok=True)
    with home.lock("packs"), path.open("ab") as file:
        file.write(_FRAME.pack(MARKER, len(record), zlib.crc32(record)) + record)
        file.flush()
        os.fsync(file.fileno())


def sizes(home: Home, day: date) -> dict[str, int]:
    """Return each pack's size by its name. No poll is half written at those sizes."""
    with home.lock("packs"):
        return {path.name: path.stat().st_size for path in of_day(home, day)}


def read(path: Path, start: int, end: int) -> Iterator[Poll]:
    """Yield the whole polls between two offsets."""
    with path.open("rb") as file:
        file.seek(start)
        content = file.read(end - start)
        at = 0
    while 0 <= (at := content.find(MARKER, at)) <= len(content) - _FRAME.size:
        _, length, checksum = _FRAME.unpack_from(content, at)
        record = content[at + _FRAME.size : at + _FRAME.size + length]
        if len(record) < _FIELDS.size or zlib.crc32(record) != checksum:
            at += 1
            continue
        at_ms, poll_s, outcome = _FIELDS.unpack_from(record)
        yield Poll(at_ms, poll_s, Outcome(outcome), zlib.decompress(record[_FIELDS.size :]))
        at += _FRAME.size + length
