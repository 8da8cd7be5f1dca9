"""The folder cache/, which only saves time. It is bounded, and may be deleted at any moment.

An entry is a zip of frames. Its name holds a digest of all that it follows from, so it is never
stale, and it is checked as it is read. An entry that is open can be read even after its removal.
"""

import io
import os
import tempfile
import zipfile
import zlib
from contextlib import suppress
from datetime import date
from pathlib import Path
from typing import IO

import polars as pl

from pipeline.warehouse.home import Home

FOLDER = "cache"
WHOLE_CRC = 0x2144DF1C  # The CRC-32 of any bytes that end with their own, as an entry does.


class Entry:
    def __init__(self, file: IO[bytes]) -> None:
        self._file = file
        self._archive = zipfile.ZipFile(file)

    def __del__(self) -> None:
        self._file.close()

    def read(self, name: str) -> pl.DataFrame:
        """Return one of the entry's frames."""
        return pl.read_ipc(io.BytesIO(self._archive.read(name)))


def find(home: Home, day: date, digest: str) -> Entry | None:
    """Return a day's entry with this digest, or None if it is missing or damaged."""
    path = _path(home, day, digest)
    try:
        file = path.open("rb")
    except OSError:
        return None
    if _crc(file) != WHOLE_CRC:
        file.close()
        return None
    with suppress(OSError):
        path.touch()  # Those that were used longest ago go first.
    return Entry(file)


def add(home: Home, day: date, digest: str, frames: dict[str, pl.DataFrame]) -> Entry:
    """Return an entry with these frames. If the home cannot keep it, it is a temporary one."""
    path = _path(home, day, digest)
    size = sum(frame.estimated_size() for frame in frames.values())
    room = home.settings.limits.cache_mb * 1e6 - size
    pending = None
    try:
        _shrink(path.parent, room)
        if room > 0 and home.free_gb() > home.settings.alerts.min_free_gb:
            path.parent.mkdir(exist_ok=True)
            handle, pending = tempfile.mkstemp(dir=path.parent, prefix=f"{day}.")
            entry = _written(os.fdopen(handle, "w+b"), frames)
            Path(pending).replace(path)
            return entry
    except OSError:
        if pending:
            Path(pending).unlink(missing_ok=True)
    return _written(tempfile.TemporaryFile(), frames)


def forget(home: Home, day: date) -> None:
    """Delete all the entries of a day."""
    for path in (home.root / FOLDER).glob(f"{day}.*"):
        path.unlink(missing_ok=True)


def _path(home: Home, day: date, digest: str) -> Path:
    return home.root / FOLDER / f"{day}.{digest}.zip"


def _written(file: IO[bytes], frames: dict[str, pl.DataFrame]) -> Entry:
    with zipfile.ZipFile(file, "w") as archive:
        for name, frame in frames.items():
            content = io.BytesIO()
            frame.rechunk().write_ipc(content)
            archive.writestr(name, content.getbuffer())
    file.write(_crc(file).to_bytes(4, "little"))
    file.flush()
    return Entry(file)


def _crc(file: IO[bytes]) -> int:
    file.seek(0)
    crc = 0
    while block := file.read(1_000_000):
        crc = zlib.crc32(block, crc)
    return crc


def _shrink(folder: Path, room: float) -> None:
    stored = sorted((path.stat().st_mtime, path.stat().st_size, path) for path in folder.glob("*"))
    held = sum(size for _, size, _ in stored)
    for _, size, path in stored:
        if held > room:
            path.unlink(missing_ok=True)
            held -= size
