"""From raw replies to stored fixes. It goes by the files, so a killed capture loses nothing."""

from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from datetime import date, timedelta
from functools import partial
from pathlib import Path

import polars as pl

from pipeline import days, progress
from pipeline.errors import FeedError, UnreadableError
from pipeline.formats.tables import SOURCE, Table
from pipeline.progress import log
from pipeline.sources.columns import roles
from pipeline.sources.feeds import ledger
from pipeline.sources.feeds.ledger import Entry
from pipeline.sources.feeds.minutes import raw, replies
from pipeline.sources.feeds.polled import packs, polls
from pipeline.sources.files import gps, imports
from pipeline.sources.rio import known_formats
from pipeline.warehouse import datasets, feed_changes, files, forgotten
from pipeline.warehouse.fixes import Account, Intake
from pipeline.warehouse.home import Home

# How far from the minute that carried it a fix may lie. BRT buses repeat their last for days.
MAX_AGE = timedelta(days=1)
MAX_LEAD = timedelta(days=1)
LOADED = ".loaded.json"
REPLIES_PER_BATCH = 50
BATCHES_AT_ONCE = 8


def load(home: Home, span: list[date]) -> Account:
    """Store the fixes of those days' replies that are not loaded yet."""
    span = sorted({*span, *_reopen_damaged(home, _with_neighbours(span))})
    options = gps.Options(home.settings.timezone, imports.near(home))
    account = Account()
    changed: dict[str, str] = {}
    for day in span:
        if home.raw_folder(day).is_dir():
            with home.lock(f"load-{day}"):
                changed |= _load_day(home, day, options, account)
                polls.load_day(home, day, account)
    # One odd reply among good ones, such as an error sent as a 200, is not a new format.
    if changed and (len(changed) > 2 or not account.rows_read):
        name, why = next(iter(changed.items()))
        raise FeedError(
            f"The feed's format has changed: in {len(changed):,} replies, such as {name}, {why}. "
            "They are kept. Name the new fields in the setting capture.columns, then run "
            f"`sinkdrift repair {span[0]} {span[-1]}`."
        )
    account.failed_files |= changed
    return account


def pending(home: Home, day: date) -> bool:
    """Return whether any of a day's replies is not in the fixes yet."""
    loaded = files.read_notes(home.raw_folder(day) / LOADED, set[str])
    return polls.pending(home, day) or any(p.name not in loaded for p in raw.replies(home, day))


def has_replies(home: Home, day: date) -> bool:
    return bool(raw.replies(home, day) or packs.of_day(home, day))


def unloaded(home: Home) -> list[date]:
    """Return the days that have replies which are not in the fixes yet."""
    return [day for day in datasets.RAW_REPLIES.days(home) if pending(home, day)]


def reopen(home: Home, span: Iterable[date]) -> None:
    """Make the next load read all of these days' replies again."""
    for day in span:
        with home.lock(f"load-{day}"):
            (home.raw_folder(day) / LOADED).unlink(missing_ok=True)
            polls.reopen(home, day)


def bring_back(home: Home, span: list[date]) -> list[date]:
    """Undo `forget` for these days. Return the days whose replies must be loaded again for that."""
    for day in span:
        datasets.FORGOTTEN.partition(home, day).remove()
    gone = [day for day in span if has_replies(home, day) and not datasets.FIXES.current(home, day)]
    around = sorted(_with_neighbours(gone))
    reopen(home, around)
    return around


def _with_neighbours(span: Iterable[date]) -> set[date]:
    """Return these days and the days next to them.

    Fixes arrive late and clocks run ahead, so a day's replies reach the days beside it.
    """
    return {day + n * days.ONE_DAY for day in span for n in (-1, 0, 1)}


def _reopen_damaged(home: Home, span: set[date]) -> set[date]:
    """Set aside the damaged fixes that raw replies can rebuild. Return the days to load."""
    sources: set[date] = set()
    readable = datasets.FIXES.by_day(home)
    for day in sorted(span):
        partition = datasets.FIXES.partition(home, day)
        known = readable.get(day) if has_replies(home, day) else None
        bad = known.damaged() if known else []
        if bad:
            log.warning(f"{bad[0]} is damaged; rebuilding {day} from its raw replies.")
            around = _with_neighbours([day])
            sources |= around
            reopen(home, around)
            with home.lock(f"fixes-{day}"):
                if datasets.FIXES.current(home, day) == known:
                    partition.set_aside("damaged")
    return sources


def _load_day(home: Home, day: date, options: gps.Options, account: Account) -> dict[str, str]:
    """Load a day's new replies, and return those that cannot be understood, each with the
    reason.
    """
    record = home.raw_folder(day) / LOADED
    loaded = files.read_notes(record, set[str])  # Loading again is harmless.
    paths = [path for path in raw.replies(home, day) if path.name not in loaded]
    if not paths:
        return {}
    then = feed_changes.as_it_was(home, raw.minute_of(paths[0]))
    unusable: dict[Path, str] = {}
    damaged: list[Path] = []
    groups = [paths[at : at + REPLIES_PER_BATCH] for at in range(0, len(paths), REPLIES_PER_BATCH)]
    with home.scratch() as scratch, ThreadPoolExecutor(2) as threads:
        intake = Intake(home, scratch, account, skipped_days=forgotten.days_of(home))
        named = roles.FIXES.named(then.settings.capture.columns)
        batch = partial(_batch, options=options, named=named, damaged=damaged, unusable=unusable)
        for at in progress.counted(range(0, len(groups), BATCHES_AT_ONCE), f"Loading {day}"):
            for each in filter(None, threads.map(batch, groups[at : at + BATCHES_AT_ONCE])):
                intake.add(each.fixes, each.quarantined)
        intake.commit()
    _set_aside(home, day, damaged, account)
    loaded |= {path.name for path in paths if path not in unusable and path not in damaged}
    files.write_json(record, sorted(loaded))
    # An unusable reply matters no more once its minute has been answered properly.
    answered = {raw.minute_of(Path(name)) for name in loaded} if unusable else set()
    return {
        _name(p): why for p, why in sorted(unusable.items()) if raw.minute_of(p) not in answered
    }


def _batch(
    paths: list[Path],
    options: gps.Options,
    named: roles.Roles,
    damaged: list[Path],
    unusable: dict[Path, str],
) -> gps.Batch | None:
    bodies = {}
    frames = []
    for path in paths:
        body = raw.read(path)
        if body is None:
            damaged.append(path)
            continue
        try:
            frame = replies.rows(body, _name(path), named)
            if frame.height:
                bodies[_name(path)] = body
                frames.append(frame)
        except UnreadableError as error:
            unusable[path] = str(error)
    if not frames:
        return None
    frame = pl.concat(frames, how="diagonal_relaxed", rechunk=True)
    minutes = {name: raw.minute_of(Path(name)) for name in bodies}
    minute = frame[SOURCE].replace_strict(minutes, return_dtype=pl.Datetime("us", "UTC"))
    plausible = (minute - MAX_AGE, minute + MAX_LEAD)
    table = Table(frame, "JSON", envelope=known_formats.ITS_ENVELOPE)
    batch = gps.to_batch(table, options, plausible=plausible)
    rows = [
        text
        for (name,), part in batch.quarantined.group_by("source", maintain_order=True)
        for text in replies.as_it_came(bodies[name], part["row_number"].to_list())
    ]
    return replace(
        batch, quarantined=batch.quarantined.with_columns(row=pl.Series(rows, dtype=pl.String))
    )


def _set_aside(home: Home, day: date, damaged: list[Path], account: Account) -> None:
    """Set damaged replies aside, and mark their minutes as missing so that they are pulled
    again.
    """
    if damaged:
        with ledger.editing(home, day) as book:
            book.entries |= {raw.minute_of(p): Entry(problem="damaged raw reply") for p in damaged}
    for path in damaged:
        account.failed_files[_name(path)] = (
            f"it is damaged; `capture {day}` asks for its minute again"
        )
        log.warning(f"{path} is damaged, and was set aside.")
        path.replace(path.with_suffix(".damaged"))


def _name(path: Path) -> str:
    return f"raw/{path.parent.name}/{path.name}"
