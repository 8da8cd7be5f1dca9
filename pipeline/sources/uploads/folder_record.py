"""What has been taken from the files of `uploads.folder`. If it is lost, all is read again."""

from datetime import date, datetime

import msgspec

from pipeline.warehouse import files
from pipeline.warehouse.home import Home

NAME = "uploads-folder.json"
# It is held from the storing of uploads until they are measured.
LOCK = "import-uploads"


class Upload(msgspec.Struct):
    sensor_id: str
    gateway_id: str | None
    instant: datetime


class Taken(msgspec.Struct):
    size: int
    changed_ns: int
    problem: str | None = None  # Why it could not be imported. It is then tried each time.
    rows: int = 0  # This many of its first rows have been taken,
    digest: str = ""  # and this is their digest.
    is_unfinished: bool = False  # Whether its last line has no line break, and was left.
    last_line: Upload | None = None  # Such a line, if it was stored after all.


class FolderRecord(msgspec.Struct):
    read_as: str = ""  # A digest of the settings and of the skipped days.
    files: dict[str, Taken] = {}
    skipped_days: list[date] = []  # They were forgotten, so their rows were passed over.

    @classmethod
    def of(cls, home: Home) -> "FolderRecord":
        """Return the home's record, which is empty if nothing has been taken yet."""
        return files.read_notes(home.root / NAME, cls)

    def save(self, home: Home) -> None:
        files.write_json(home.root / NAME, self)
