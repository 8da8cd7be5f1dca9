"""Taking the new rows of the files in `uploads.folder`, each hour.

A row is taken once. A file that begins with rows that were taken, under whatever name, gives only
those after them. So what `forget` has removed stays away when a log grows or is rotated.
"""

from collections.abc import Iterable
from dataclasses import replace
from datetime import date
from pathlib import Path

import msgspec
import polars as pl

from pipeline import days, text
from pipeline.errors import SinkdriftError
from pipeline.formats import archives, containers
from pipeline.progress import log
from pipeline.sources.columns import roles
from pipeline.sources.columns.times import TimeOptions
from pipeline.sources.uploads import importing, logs, reading
from pipeline.sources.uploads.folder_record import FolderRecord, Taken, Upload
from pipeline.sources.uploads.importing import Log
from pipeline.warehouse import files, forgotten
from pipeline.warehouse.home import Home

# A last line without a line break may be half written. It is taken once its file has rested so
# long, and taken back if the file then goes on otherwise.
RESTED_S = 86_400
_KEY = list(Upload.__struct_fields__)


def take(home: Home) -> list[date]:
    """Import what is new, and return the days that got uploads. A bad file stops no other."""
    rules = home.settings.uploads
    if not rules.folder:
        return []
    folder = home.root / Path(rules.folder).expanduser()
    changed: set[date] = set()
    with home.lock("uploads-folder"):
        before = FolderRecord.of(home)
        skipped = sorted(forgotten.days_of(home))
        read_as = files.fingerprint([rules.model_dump(), skipped])
        record = FolderRecord(read_as, skipped_days=skipped)
        brought_back = set(before.skipped_days) - set(record.skipped_days)
        listed = dict(archives.files_under(folder)) if folder.is_dir() else {}
        if not folder.is_dir():
            said = f"uploads.folder is {folder}, which is not a folder."
            record.files = before.files | {str(folder): Taken(0, 0, said)}
        elif before.read_as == read_as:
            record.files = {
                name: taken
                for name, taken in before.files.items()
                if name in listed and _is_done(listed[name], taken)
            }
        candidates = [taken for name, taken in before.files.items() if name not in record.files]
        for name in sorted(listed.keys() - record.files.keys()):
            try:
                file = _File(home, listed[name], candidates)
                changed.update(file.store_new_rows(set(record.skipped_days), brought_back))
                record.files[name] = file.taken
            except (SinkdriftError, OSError) as error:
                log.warning(f"Warning: {error}")
                known = before.files.get(name, Taken(0, 0))
                record.files[name] = msgspec.structs.replace(known, problem=str(error))
        record.save(home)
    return sorted(changed)


def _is_done(path: Path, taken: Taken) -> bool:
    facts = path.stat()
    is_same = (facts.st_size, facts.st_mtime_ns) == (taken.size, taken.changed_ns)
    is_due = taken.is_unfinished and files.age_s(path) > RESTED_S
    return is_same and not (taken.problem or is_due)


class _File:
    """A file as it is now, beside what was taken of it, if that is among the `candidates`."""

    def __init__(self, home: Home, path: Path, candidates: list[Taken]) -> None:
        importing.refuse_timetable(home)
        self._home = home
        self._path = path
        facts = path.stat()
        self._log = _read(home, path) if facts.st_size else Log([], {}, {})
        self._rows = pl.concat([_NO_ROWS, *(batch.rows for batch in self._log.batches)])
        # It may have grown while it was read.
        is_cut = _ends_within_a_line(path, self._rows) or path.stat().st_size != facts.st_size
        whole = max(self._rows.height - is_cut, 0)
        self.taken = Taken(
            facts.st_size, facts.st_mtime_ns, None, whole, self._digest(whole), is_cut
        )
        start = self._digest(1).split()[0]
        alike = (each for each in candidates if each.rows and each.digest.startswith(start))
        fitting = (each for each in alike if each.digest == self._digest(each.rows))
        self._before = max(fitting, key=lambda each: each.rows, default=Taken(0, 0))

    def store_new_rows(self, skipped: set[date], brought_back: set[date]) -> Iterable[date]:
        """Store the rows that were not taken before, and return the days that have changed."""
        zone = self._home.settings.timezone
        changed = self._take_back_half_a_line()
        number = pl.int_range(pl.len())
        is_usable = pl.col("reason").is_null()
        is_new = (number >= self._before.rows) | (is_usable & _is_on(brought_back, zone))
        is_wanted = ~(is_usable & _is_on(skipped, zone))
        is_whole = number < self.taken.rows
        added = self._store(is_new & is_wanted & is_whole)
        if self.taken.is_unfinished and files.age_s(self._path) > RESTED_S:
            self.taken.is_unfinished = False
            last = self._store(is_new & is_wanted & ~is_whole & is_usable)
            if last:
                self.taken.last_line = Upload(*self._rows.select(_KEY).row(-1))
            added |= last
        log.info(f"{self._path.name}: {sum(added.values()):,} new uploads")
        return changed | added.keys()

    def _store(self, which: pl.Expr) -> dict[date, int]:
        is_kept = self._rows.select(which).to_series()
        batches = []
        first = 0
        for batch in self._log.batches:
            batches.append(batch.only(is_kept.slice(first, batch.rows.height)))
            first += batch.rows.height
        return importing.store(self._home, [replace(self._log, batches=batches)])

    def _take_back_half_a_line(self) -> set[date]:
        stored = self._before.last_line
        now = self._rows.select(_KEY).slice(self._before.rows, 1).rows()
        if stored is None or now == [msgspec.structs.astuple(stored)]:
            return set()
        day = days.day_of(stored.instant, self._home.settings.timezone)
        upload = pl.DataFrame([msgspec.structs.asdict(stored)], schema=_NO_ROWS.select(_KEY).schema)
        logs.take_back(self._home, day, upload)
        return {day}

    def _digest(self, count: int) -> str:
        """Return a digest of the first row, by which most files differ, and one of so many rows."""
        written = (self._rows.head(n).select(_KEY).write_csv() for n in (1, count))
        return " ".join(map(files.fingerprint, written))


_NO_ROWS = pl.DataFrame(
    schema=dict.fromkeys(reading.IDS, pl.String)
    | {"instant": pl.Datetime("us", "UTC"), "reason": pl.String}
)


def _read(home: Home, path: Path) -> Log:
    rules = home.settings.uploads
    options = reading.Options(
        home.settings.timezone,
        roles.UPLOADS.named(rules.columns),
        TimeOptions(rules.timezone),
        rules.clock_ahead_h,
    )
    return importing.read(home, path, options)


def _ends_within_a_line(path: Path, rows: pl.DataFrame) -> bool:
    """Say whether a file's last row may be half written. Half a message of JSON is unusable."""
    with path.open("rb") as file:
        head = file.read(archives.HEAD_BYTES)
        file.seek(max(path.stat().st_size - 4, 0))
        has_line_break = file.read().rstrip(b"\0\x1a").endswith((b"\n", b"\r"))
    if has_line_break or rows.is_empty() or text.is_binary(text.decode(head)):
        return False
    kind = containers.kind_of(head)
    return kind == "CSV" or (kind == "JSON" and rows["reason"][-1] is not None)


def _is_on(span: set[date], timezone: str) -> pl.Expr:
    seconds = pl.col("instant").dt.epoch("s")
    on_each = [seconds.is_between(*days.bounds_s(day, timezone), closed="left") for day in span]
    return pl.any_horizontal(False, *on_each).fill_null(False)
