"""Adding fixes to the days they belong to, with every row accounted for."""

from collections import Counter, defaultdict
from collections.abc import Container
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path

import polars as pl

from pipeline import days
from pipeline.errors import DamagedError, NoDataError
from pipeline.warehouse import datasets, files, merging, records, tables
from pipeline.warehouse.engine import Engine
from pipeline.warehouse.home import Home


@dataclass
class Account:
    """rows_read = stored + repeats + quarantined."""

    rows_read: int = 0
    stored: int = 0
    repeats: int = 0
    quarantined: int = 0
    reasons: Counter[str] = field(default_factory=Counter)
    days: list[date] = field(default_factory=list)
    failed_files: dict[str, str] = field(default_factory=dict)

    def __str__(self) -> str:
        return (
            f"{self.rows_read:,} rows read = {self.stored:,} stored + {self.repeats:,} repeats + "
            f"{self.quarantined:,} quarantined{self.reasons_in_words()}"
        )

    def reasons_in_words(self) -> str:
        """Return a line for each reason why rows were quarantined, the commonest first."""
        return "".join(f"\n  {n:,} quarantined: {why}" for why, n in self.reasons.most_common())

    def count_repeats(self, rows: int) -> None:
        """Count rows as read and as repeats. Those that turn out to be new are moved later."""
        self.rows_read += rows
        self.repeats += rows

    def count_quarantined(self, rows: pl.DataFrame) -> None:
        """Count these rows as read and as quarantined, by their reasons."""
        self.rows_read += rows.height
        self.quarantined += rows.height
        self.reasons.update(dict(rows["reason"].value_counts().iter_rows()))


def of_day(home: Home, day: date) -> records.Stored[records.FixesRecord]:
    """Return a day's stored fixes, or raise an error that says how to get them."""
    version = datasets.FIXES.current(home, day)
    if version:
        return version
    raise NoDataError(
        f"There are no fixes for {day}.", "Use `import gps` or `capture` to get them."
    )


def verified_path(home: Home, day: date) -> Path:
    """Return the file of a day's fixes, once it is known to be whole."""
    return of_day(home, day).verified().path("fixes")


def bus_ids(home: Home) -> set[str]:
    """Return the id of every bus that has a stored fix."""
    ids: set[str] = set()
    for version in datasets.FIXES.by_day(home).values():
        with suppress(
            OSError, pl.exceptions.PolarsError
        ):  # A damaged day is named when it is used.
            ids.update(tables.load(version.path("fixes"), ["bus_id"])["bus_id"].unique())
    return ids


def quarantine(home: Home, rows: pl.DataFrame) -> None:
    """Store unusable rows under a key made from their content, so that the same rows are stored
    once.
    """
    if rows.height:
        partition = datasets.QUARANTINE.partition(home, files.fingerprint(rows.write_csv()))
        try:
            known = datasets.QUARANTINE.verified(home, partition.folder.name)
        except DamagedError:
            partition.remove()
            known = None
        if not known:
            tables.replace(partition, {"rows": rows.height}, quarantined=rows)


class Intake:
    """Collects rows in a scratch folder. Nothing is stored until `commit`."""

    def __init__(
        self,
        home: Home,
        scratch: Path,
        account: Account | None = None,
        *,
        replaces: bool = False,
        keeps_lines: bool = False,
        skipped_days: Container[date] = (),
    ) -> None:
        """Begin to take in fixes.

        With `replaces`, a day that gets rows loses those that it had. With `keeps_lines`, a fix
        that is already stored keeps its line. The rows of `skipped_days` are ignored, as if they
        had not been read.
        """
        self._keeps_lines = keeps_lines
        self._skipped_days = skipped_days
        self._replaces = replaces
        self.account = account or Account()
        self._home = home
        self._scratch = scratch
        self._parts: dict[date, list[Path]] = defaultdict(list)
        self._quarantined: list[Path] = []
        self._pending: list[pl.DataFrame] = []
        self._files = 0

    def add(self, fixes: pl.DataFrame, quarantined: pl.DataFrame, repeats: int = 0) -> None:
        """Take in one batch of fixes and of quarantined rows. Nothing is stored until `commit`."""
        self.account.count_repeats(fixes.height + repeats)  # Until `commit` finds which are new.
        self.account.count_quarantined(quarantined)
        if quarantined.height:
            self._quarantined.append(self._spill("quarantined", quarantined))
        if fixes.height:
            self._pending.append(fixes)
        if sum(frame.height for frame in self._pending) >= 400_000:
            self._spill_pending()

    def commit(self) -> Account:
        """Store all that was taken in, and return the account of its rows."""
        self._spill_pending()
        for start in range(0, len(self._quarantined), 200):
            parts = self._quarantined[start : start + 200]
            quarantine(self._home, pl.concat(map(tables.load, parts)))
        for day, parts in sorted(self._parts.items()):
            with self._home.lock(f"fixes-{day}"):
                added = self._merge(day, parts)
            self.account.stored += added
            self.account.repeats -= added
            if added and day not in self.account.days:
                self.account.days.append(day)
        return self.account

    def _spill(self, table: str, rows: pl.DataFrame, **same: date) -> Path:
        self._files += 1
        path = self._scratch / f"{table}.{self._files}.parquet"
        tables.shaped(table, rows, **same).write_parquet(path, compression="lz4", statistics=False)
        return path

    def _spill_pending(self) -> None:
        if self._pending:
            for day, part in by_day(pl.concat(self._pending), self._home.settings.timezone):
                if day in self._skipped_days:
                    self.account.count_repeats(-part.height)
                else:
                    self._parts[day].append(self._spill("fixes", part, day=day))
            self._pending = []

    def _merge(self, day: date, parts: list[Path]) -> int:
        partition = datasets.FIXES.partition(self._home, day)
        known = partition.current()
        damaged = known.damaged() if known else []
        unchanged = None if damaged or not known else known.meta
        if self._replaces:
            known = None
            damaged = []
        had = known.meta["fixes"] if known else 0
        known = None if damaged else known
        if known:  # An earlier release's manifest has no checksum, so its count may be wrong.
            had = tables.row_count(known.path("fixes"))
        if known and self._keeps_lines:
            stored = tables.lazy(known.path("fixes"))
            key = datasets.FIXES.tables["fixes"].key
            new = tables.lazy(*parts).join(stored, on=key, how="anti")
            parts = [self._spill("fixes", new.collect())]
        with partition.draft() as folder, Engine(self._home.settings) as db:
            merged = folder / "fixes.parquet"
            merging.merge([known.path("fixes"), *parts] if known else parts, merged)
            meta = db.attach(fixes=merged).rows("fixes_summary").row(0, named=True)
            if damaged and meta["fixes"] < had:  # A few late fixes must not stand in for the day.
                raise DamagedError(
                    f"{damaged[0]} is damaged, and the rows just read bring back only "
                    f"{meta['fixes']:,} of its {had:,} fixes. {datasets.FIXES.remedy} "
                    "To do without them, move "
                    f"{partition.folder} away."
                )
            if meta != unchanged:
                partition.publish(folder, meta)
        return meta["fixes"] - (had if known else 0)


def by_day(rows: pl.DataFrame, timezone: str) -> list[tuple[date, pl.DataFrame]]:
    """Split rows at the midnights. Most batches lie within one day."""
    ends = rows.select(first=pl.min("instant"), last=pl.max("instant")).row(0)
    first, last = (days.day_of(instant, timezone) for instant in ends)
    if first == last:
        return [(first, rows)]
    span = [first + n * days.ONE_DAY for n in range((last - first).days + 1)]
    starts = pl.Series([days.start_of(day, timezone) for day in span])
    nth = starts.search_sorted(rows["instant"].cast(starts.dtype), side="right") - 1
    return [(span[n], part) for (n,), part in rows.group_by(nth)]
