"""A table of raw values, as every kind of file is read into."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Protocol

import polars as pl

from pipeline import text

# Bookkeeping columns. ROW is the row as it came; where absent, the columns themselves are.
SOURCE = "__source"
NUMBER = "__number"
ROW = "__row"
REASON = "__reason"
# A GIS file's geometry on WGS 84: as GeoJSON, and as two numbers if it is a point.
GEOMETRY = "__geometry"
LAT = "__lat"
LON = "__lon"
PROJECTED = "__projected"  # It is there if the file stated a projection, which has been undone.
# What a user can name in place of a column: the file's own name, and its folder's.
NAMES_OF_THE_FILE = {"file": "__file", "folder": "__folder"}


@dataclass(frozen=True)
class Table:
    """The frame's columns are named by `text.plain_name`."""

    frame: pl.DataFrame
    format: str
    names: dict[str, str] = field(default_factory=dict)  # Each column's name as it was written.
    envelope: frozenset[str] = frozenset()  # The plain fields of the document around the rows.
    zone_unknown: frozenset[str] = frozenset()  # Columns whose type may mean UTC or local time.
    more_follow: str | None = None  # If it is one page of a reply, how to get the others.
    resplit: Callable[[str], list[str]] | None = None  # Splits a ROW of delimited text again.
    sheet: str | None = None  # Its name, if it is a workbook's sheet or a GeoPackage's layer.

    @classmethod
    def of(cls, frame: pl.DataFrame, format: str, **more: object) -> "Table":
        """Return a table from a frame whose columns still have their own names."""
        own = [name for name in frame.columns if not name.startswith("__")]
        names = dict(zip(unique_names(own), own, strict=True))
        return cls(frame.rename({v: k for k, v in names.items()}), format, names, **more)  # type: ignore[arg-type]

    @property
    def columns(self) -> list[str]:
        return [
            name for name in self.frame.columns if name in (LAT, LON) or not name.startswith("__")
        ]

    def written(self, column: str) -> str:
        """Return a column's name as the user knows it. Joined ones have + between them."""
        if column in (LAT, LON):
            return "the geometry"
        return "+".join(self.names.get(part, part.removeprefix("__")) for part in column.split("+"))


class Wanted(Protocol):
    """What a reader looks for. It lets a file's header, sheet or list of records be found."""

    def fits(self, names: Sequence[str]) -> bool:
        """Say whether columns with these names hold all that is needed."""

    def header(self, fields: list[str]) -> tuple[list[str], bool] | None:
        """Return the columns' names if a table starts at this row, and whether it is a header."""

    def lacking(self, names: Sequence[str]) -> str:
        """Say which needed column these lack, and how to name it."""


def filled_sheets(tables: Iterable[Table]) -> list[str]:
    """Return the quoted names of the sheets among these tables that have rows."""
    return [repr(text.printable(each.sheet)) for each in tables if each.sheet and each.frame.height]


def unique_names(names: Sequence[str]) -> list[str]:
    """Return columns' names in their plain form, made distinct where they are not."""
    plain = [name if name in (LAT, LON) else text.plain_name(name) for name in names]
    return [n if n and n not in plain[:i] else f"column{i + 1}{n}" for i, n in enumerate(plain)]


def numbered(frame: pl.DataFrame, source: str, first: int = 1) -> pl.DataFrame:
    """Return rows with the name of their file, and their number in it."""
    return frame.with_row_index(NUMBER, first).with_columns(pl.lit(source).alias(SOURCE))


def with_file_names(frame: pl.DataFrame, by_role: dict[str, list[str]]) -> pl.DataFrame:
    """Add each numbered row's file, without its endings, and its folder, if a role needs one."""
    used = {part for columns in by_role.values() for part in columns[0].split("+")}
    if used.isdisjoint(NAMES_OF_THE_FILE.values()):
        return frame
    path = pl.col(SOURCE).str.replace_all("\\", "/", literal=True)
    file = path.str.extract(r"([^/]*)$").str.replace(r"(\.[A-Za-z][A-Za-z\d]{0,7})+$", "")
    return frame.with_columns(
        file.alias(NAMES_OF_THE_FILE["file"]),
        path.str.extract(r"([^/]*)/[^/]*$").alias(NAMES_OF_THE_FILE["folder"]),
    )
