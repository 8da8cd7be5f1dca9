"""Taking the new and the grown files of `uploads.folder`, each hour."""

import time
from datetime import date
from pathlib import Path

import msgspec

from pipeline.errors import SinkdriftError
from pipeline.formats import archives
from pipeline.formats.archives import InMemory
from pipeline.progress import log
from pipeline.sources.columns import roles
from pipeline.sources.columns.times import TimeOptions
from pipeline.sources.uploads import importing, reading
from pipeline.sources.uploads.folder_record import FolderRecord, Taken
from pipeline.warehouse import files, forgotten
from pipeline.warehouse.home import Home

# A file that changed so lately may end in half a line.
STILL_WRITTEN_S = 60
_TEXT_SUFFIXES = (".csv", ".tsv", ".txt", ".log", ".jsonl", ".ndjson")


def take(home: Home) -> list[date]:
    """Import what has changed, and return the days that got uploads. A bad file stops no other."""
    rules = home.settings.uploads
    if not rules.folder:
        return []
    folder = home.root / Path(rules.folder).expanduser()
    skipped_days = set(forgotten.days_of(home))
    # A file is read again under other settings, and when a forgotten day has been brought back.
    read_as = files.fingerprint([rules.model_dump(), sorted(map(str, skipped_days))])
    changed: set[date] = set()
    with home.lock("uploads-folder"):
        before = FolderRecord.of(home)
        known = before.files if before.read_as == read_as else {}
        record = FolderRecord(read_as)
        if not folder.is_dir():
            record.files[str(folder)] = Taken(
                0, 0, f"uploads.folder is {folder}, which is no folder."
            )
        for name, path in archives.files_under(folder) if folder.is_dir() else []:
            facts = path.stat()
            taken = Taken(facts.st_size, facts.st_mtime_ns)
            if known.get(name) != taken:
                try:
                    given = _whole_lines(home, path)
                    if isinstance(given, InMemory):
                        taken.size = len(given.content)  # So that its last line is taken later.
                    changed.update(_import(home, given, skipped_days))
                except (SinkdriftError, OSError) as error:
                    log.warning(f"Warning: {error}")
                    taken = msgspec.structs.replace(taken, problem=str(error))
            record.files[name] = taken
        record.save(home)
    return sorted(changed)


def _whole_lines(home: Home, path: Path) -> Path | InMemory:
    facts = path.stat()
    is_being_written = time.time() - facts.st_mtime < STILL_WRITTEN_S
    fits = facts.st_size < home.settings.limits.document_mb * archives.MB
    if not (is_being_written and fits and path.suffix.lower() in _TEXT_SUFFIXES):
        return path
    content = path.read_bytes()
    return InMemory(path.name, content[: content.rfind(b"\n") + 1])


def _import(home: Home, given: Path | InMemory, skipped_days: set[date]) -> list[date]:
    size = len(given.content) if isinstance(given, InMemory) else given.stat().st_size
    if not size:  # A log that has just been rotated.
        return []
    rules = home.settings.uploads
    options = reading.Options(
        home.settings.timezone,
        roles.UPLOADS.named(rules.columns),
        TimeOptions(rules.timezone),
        rules.clock_ahead_h,
    )
    done = importing.import_uploads(home, [given], {}, options, skipped_days=skipped_days)
    log.info(f"{given.name}: {done}")
    return done.days
