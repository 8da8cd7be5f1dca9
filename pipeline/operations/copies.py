"""How the scheduled copies have gone: the exported history, and the backup."""

from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path
from typing import Literal

import msgspec

from pipeline import days
from pipeline.warehouse import files
from pipeline.warehouse.home import Home

Copy = Literal["history", "backup"]
RESTORING = "restoring"  # A home has this file until `restore` has filled it.
_STOPPED = "It was stopped before it had finished."


class Attempts(msgspec.Struct):
    """When a copy last worked, and why it is failing. Losing this record does no harm."""

    destination: str = ""  # A digest of the setting that these are about.
    succeeded: datetime | None = None
    failing_since: datetime | None = None
    problem: str | None = None

    @classmethod
    def of(cls, home: Home, copy: Copy) -> "Attempts":
        """Return the record of attempts at a scheduled copy, for its present destination."""
        destination = files.fingerprint(getattr(home.settings, copy).destination)
        noted = files.read_notes(_path(home, copy), cls)
        is_a_first_try = noted.problem == _STOPPED and home.is_locked(f"scheduled-{copy}")
        if noted.destination != destination or is_a_first_try:
            return cls(destination)
        return noted


@contextmanager
def attempt(home: Home, copy: Copy) -> Iterator[None]:
    """Note how the work inside goes. It counts as failed until it ends, so that a kill counts."""
    noted = Attempts.of(home, copy)
    noted.failing_since = noted.failing_since or days.now()
    noted.problem = noted.problem or _STOPPED
    with home.lock(f"scheduled-{copy}"):
        files.write_json(_path(home, copy), noted)
        try:
            yield
        except Exception as error:
            noted.problem = str(error) or type(error).__name__
            files.write_json(_path(home, copy), noted)
            raise
        files.write_json(_path(home, copy), Attempts(noted.destination, succeeded=days.now()))


def _path(home: Home, copy: Copy) -> Path:
    return home.root / "copies" / f"{copy}.json"
