"""Which files of `uploads.folder` have been taken. It can be lost without harm."""

import msgspec

from pipeline.warehouse import files
from pipeline.warehouse.home import Home

NAME = "uploads-folder.json"


class Taken(msgspec.Struct):
    size: int
    changed_ns: int
    problem: str | None = None  # Why it could not be imported. It is then tried each time.


class FolderRecord(msgspec.Struct):
    read_as: str = ""  # A digest of the settings.
    files: dict[str, Taken] = {}

    @classmethod
    def of(cls, home: Home) -> "FolderRecord":
        try:
            return msgspec.json.decode((home.root / NAME).read_bytes(), type=cls)
        except (FileNotFoundError, ValueError):
            return cls()

    def save(self, home: Home) -> None:
        files.write_atomically(home.root / NAME, msgspec.json.encode(self))
