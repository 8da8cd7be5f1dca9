"""From a day's packs of polls to its fixes and its ledger."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import date, datetime
from itertools import pairwise
from pathlib import Path

import msgspec
import polars as pl

from pipeline import days, progress, words
from pipeline.formats.archives import InMemory
from pipeline.progress import each_warning_once, log
from pipeline.sources.feeds import keys, ledger
from pipeline.sources.feeds.polled import clock, minutes, naming, packs, replies
from pipeline.sources.feeds.polled.minutes import Summary
from pipeline.sources.feeds.polled.packs import Outcome
from pipeline.sources.files import imports
from pipeline.warehouse import feed_changes, files, forgotten, routes
from pipeline.warehouse.fixes import Account, Intake
from pipeline.warehouse.home import Home

# How much of each pack is loaded, and what each of its polls gave. Both can be made again.
SIZES = ".loaded-packs.json"
SUMMARIES = ".loaded-polls{}.json"
CURRENT_S = 180
_AT_MS = r"\.polls@(\d+)"


def pending(home: Home, day: date) -> bool:
    """Return whether a day has polls that are not in the fixes yet."""
    return bool(packs.of_day(home, day)) and packs.sizes(home, day) != _loaded_sizes(home, day)


def reopen(home: Home, day: date) -> None:
    """Make the next load read all of a day's polls again."""
    (home.raw_folder(day) / SIZES).unlink(missing_ok=True)


@each_warning_once()
def load_day(home: Home, day: date, account: Account) -> None:
    """Load a day's new polls into the fixes, and update its ledger.

    An unusable reply stops nothing. It is kept, and its minute's `problem` says what is wrong with
    it.
    """
    sizes = packs.sizes(home, day)
    if not sizes:
        return
    loaded = _loaded_sizes(home, day)
    addresses = sorted(set(map(packs.address_of, sizes)))
    by_address = {
        each: _load_address(home, day, each, sizes, loaded, account) for each in addresses
    }
    settings = home.settings
    with ledger.editing(home, day) as book:
        entries = {
            address: minutes.entries(own.polls, day, settings)
            for address, own in by_address.items()
        }
        book.take_polled(minutes.together(entries))
        if addresses != [0]:  # Then the buses of one that fails are known to be unheard.
            for address, own in by_address.items():
                book.note_provider(naming.as_provider(address), entries[address], own.bus_ids)
        all_polls = [own.polls for own in by_address.values()]
        book.clock_ahead_s = max(map(minutes.clock_ahead_s, all_polls), key=abs)
        last_new = (minutes.last_new_minute(polls, day, settings) for polls in all_polls)
        book.last_new_minute = max(filter(None, last_new), default=None)
    files.write_json(home.raw_folder(day) / SIZES, sizes)


@dataclass(frozen=True)
class _Loaded:
    polls: list[Summary]  # Of the day and of the day before, in order.
    bus_ids: set[str]  # In the replies that have just been read.


def _load_address(
    home: Home,
    day: date,
    address: int,
    sizes: dict[str, int],
    loaded: dict[str, int],
    account: Account,
) -> _Loaded:
    """Store the fixes of one address's new polls."""
    polls = {each.at_ms: each for each in _summaries(home, day, address)}
    loaded = loaded if polls else {}
    unread = {
        home.raw_folder(day) / name: (
            loaded.get(name, 0) if loaded.get(name, 0) <= size else 0,
            size,
        )
        for name, size in sizes.items()
        if packs.address_of(name) == address and size != loaded.get(name)
    }
    bus_ids: set[str] = set()
    if unread:
        # On the day of a change of feed, the replies before it are read as they were then.
        changes = [each.at for each in feed_changes.of_home(home)]
        start, end = (days.start_of(day + n * days.ONE_DAY, home.settings.timezone) for n in (0, 1))
        for since, until in pairwise([start, *(at for at in changes if start < at < end), end]):
            then = feed_changes.as_it_was(home, since)
            then = replace(then, settings=then.settings.for_address(address))
            bodies = _bodies(unread, polls, since, until)
            bus_ids |= _store_fixes(then, day, bodies, polls, account)
        summaries = msgspec.json.encode(list(polls.values()))
        files.write_atomically(_summaries_path(home, day, address), summaries)
    both_days = [*_summaries(home, day - days.ONE_DAY, address), *polls.values()]
    return _Loaded(sorted(both_days, key=lambda each: each.at_ms), bus_ids)


def _bodies(
    unread: dict[Path, tuple[int, int]], polls: dict[int, Summary], since: datetime, until: datetime
) -> Iterator[InMemory]:
    """Yield the replies between two instants in those parts of packs, and add each to `polls`."""
    for path, (start, end) in unread.items():
        for poll in packs.read(path, start, end):
            if not since.timestamp() <= poll.at_ms / 1000 < until.timestamp():
                continue
            polls[poll.at_ms] = Summary(
                poll.at_ms,
                poll.poll_s,
                poll.content.decode() if poll.outcome == Outcome.FAILED else None,
                0 if poll.outcome == Outcome.REPLY else None,
            )
            if poll.outcome == Outcome.REPLY and poll.content:
                yield InMemory(f"raw/{path.parent.name}/{path.name}@{poll.at_ms}", poll.content)


def _store_fixes(
    home: Home, day: date, bodies: Iterator[InMemory], polls: dict[int, Summary], account: Account
) -> set[str]:
    """Store the fixes of these replies, and return their buses."""
    settings = home.settings
    bus_ids: set[str] = set()
    failures = dict[str, str]()
    latest = days.start_of(day + 2 * days.ONE_DAY, settings.timezone)
    with home.scratch() as scratch, progress.working(f"Reading the rows of {day}") as work:
        intake = Intake(
            home,
            scratch,
            account,
            keeps_lines=not routes.are_known_on(home, day),
            skipped_days=forgotten.days_of(home),
        )
        near = imports.near(home)
        known = routes.on(home, day)
        far_off = []
        for each in replies.read(bodies, settings, near, known, failures, latest):
            fixes = each.fixes.with_columns(
                at_ms=pl.col("source").str.extract(_AT_MS).cast(pl.Int64)
            )
            _count(fixes, polls)
            lead_s = pl.col("instant").dt.epoch("s") - pl.col("at_ms") // 1000
            is_far = lead_s.abs() > clock.FURTHEST_S
            far_off.append(_once_each(fixes.filter(is_far).with_columns(is_old=lead_s < 0)))
            intake.add(fixes.filter(~is_far), each.batch.quarantined)
            bus_ids.update(fixes.filter(~is_far)["bus_id"].unique())
            account.count_repeats(fixes.select(is_far.sum()).item())
            work.reach(account.rows_read)
        if far_off:
            quarantined = _as_quarantined(_once_each(pl.concat(far_off)))
            account.count_repeats(-quarantined.height)
            intake.add(pl.DataFrame(), quarantined)
        intake.commit()
    unusable = {
        int(re.findall(_AT_MS, name)[0]): keys.hidden(why, settings)
        for name, why in failures.items()
    }
    unusable = {at_ms: why for at_ms, why in unusable.items() if not polls[at_ms].buses}
    for at_ms, why in unusable.items():
        polls[at_ms].problem = f"the reply is unusable: {why.rstrip('.')}"
    if unusable:
        count = words.counted(len(unusable), "reply", "replies")
        log.warning(
            f"{day}: {count} could not be used. The last error was: {unusable[max(unusable)]}"
        )
    return bus_ids


def _once_each(far_off: pl.DataFrame) -> pl.DataFrame:
    """Return these fixes without repeats. A dead vehicle repeats its last fix in every poll."""
    return far_off.unique(["bus_id", "instant"], keep="first", maintain_order=True)


def _as_quarantined(far_off: pl.DataFrame) -> pl.DataFrame:
    """Return these fixes as rows of `quarantine`. Their original text stays in the raw replies."""
    reason = pl.when("is_old").then(pl.lit("far older than its poll"))
    return far_off.select(
        "source",
        row_number=pl.lit(None, pl.Int64),
        reason=reason.otherwise(pl.lit("far ahead of its poll")),
        row=pl.struct("bus_id", "instant", "lat", "lon", "line").struct.json_encode(),
    )


def _count(fixes: pl.DataFrame, polls: dict[int, Summary]) -> None:
    by_source = fixes.group_by("source", "at_ms").agg(t=pl.col("instant").dt.epoch("s"))
    for at_ms, times in by_source.select("at_ms", "t").iter_rows():
        leads_s = [time - at_ms // 1000 for time in times]
        poll = polls[at_ms]
        poll.buses = (poll.buses or 0) + len(times)
        poll.times += sum(times)
        poll.current += sum(lead_s > -CURRENT_S for lead_s in leads_s)
        poll.ahead_s = clock.offset_s(leads_s)


def _loaded_sizes(home: Home, day: date) -> dict[str, int]:
    return files.read_notes(home.raw_folder(day) / SIZES, dict[str, int])


def _summaries_path(home: Home, day: date, address: int) -> Path:
    return home.raw_folder(day) / SUMMARIES.format(packs.ending(address))


def _summaries(home: Home, day: date, address: int) -> list[Summary]:
    return files.read_notes(_summaries_path(home, day, address), list[Summary])
