"""Pulling the minutes that the ledger does not have, the fresh ones first."""

import time
from collections import Counter
from contextlib import closing
from datetime import date, datetime, timedelta

from pipeline import days, progress, rio
from pipeline.errors import FeedError, SinkdriftError
from pipeline.sources.feeds import ledger, notes
from pipeline.sources.feeds.feed import Pulled
from pipeline.sources.feeds.minutes import its
from pipeline.warehouse import datasets
from pipeline.warehouse.home import Home

SAVE_EVERY_S = 5
# This many minutes in a row without a page, or this long, and the feed may be down.
SUSPECT_AFTER_MINUTES = 3
SUSPECT_AFTER_S = 45
# The other tries are left to the hourly pull, since a provider's trouble may take hours to pass.
FRESH_TRIES = 3
Wanted = dict[date, list[datetime]]


def minutes_of(home: Home, span: list[date], now: datetime) -> Wanted:
    """Return the days' settled minutes, and the first of the day after, which carry late fixes."""
    zone = home.settings.timezone
    after = span[-1] + days.ONE_DAY
    wanted = {day: ledger.settled_minutes(day, zone, now) for day in span}
    if not wanted[span[0]]:
        raise SinkdriftError(f"{span[0]} has not begun in {zone}. Ask for an earlier day.")
    wanted[after] = ledger.settled_minutes(after, zone, now)[: ledger.LATE_MINUTES]
    return {day: minutes for day, minutes in wanted.items() if minutes}


def recent_minutes(home: Home, now: datetime) -> Wanted:
    """Return what the feed still remembers. Older open days are listed, to close them."""
    still_open: Wanted = {
        day: [] for day, v in datasets.LEDGERS.by_day(home).items() if v.record.oldest_open
    }
    return still_open | _since(home, now - timedelta(hours=home.settings.capture.history_h), now)


def _since(home: Home, oldest: datetime, now: datetime) -> Wanted:
    zone = home.settings.timezone
    span = days.between(days.day_of(oldest, zone), days.day_of(now, zone))
    return {day: [m for m in ledger.settled_minutes(day, zone, now) if m >= oldest] for day in span}


def pull_fresh(home: Home) -> Pulled:
    """Pull the minutes whose BRT rows the feed is about to forget. It waits for no backlog."""
    now = days.now()
    wanted = _since(home, now - rio.BRT_HISTORY, now)
    with closing(_client(home)) as client:
        notes.note_fresh_pull(home, now)
        asked = sum(
            _pull_fresh(client, home, day, minutes, FRESH_TRIES) for day, minutes in wanted.items()
        )
    return Pulled(asked, _states(home, wanted))


def pull(home: Home, wanted: Wanted, *, scheduled: bool) -> Pulled:
    """Keep the raw replies of the wanted minutes: those that are fresh, then the oldest first."""
    asked = 0
    fresh_from = days.now() - rio.BRT_HISTORY
    with closing(_client(home)) as client:
        for day, minutes in sorted(wanted.items()):
            asked += _pull_fresh(client, home, day, [m for m in minutes if m >= fresh_from], 1)
        for day, minutes in sorted(wanted.items()):
            # A second capture of the day waits here, and then repeats nothing.
            with home.lock(f"backlog-{day}"):
                with ledger.editing(home, day) as book:
                    if scheduled:
                        book.give_up(days.now(), minutes)
                    pending = book.wanted(minutes, scheduled=scheduled)
                _pull_minutes(client, home, day, pending)
                if scheduled:
                    with ledger.editing(home, day) as book:
                        book.give_up(days.now())
            asked += len(pending)
    return Pulled(asked, _states(home, wanted))


def _client(home: Home) -> its.Client:
    return its.Client(home, str(home.feed_url))


def _states(home: Home, wanted: Wanted) -> dict[str, int]:
    books = {day: ledger.Ledger(home, day).entries for day in wanted}
    return dict(Counter(books[day][m].state for day, minutes in wanted.items() for m in minutes))


def _pull_fresh(
    client: its.Client, home: Home, day: date, minutes: list[datetime], tries: int
) -> int:
    if not minutes:
        return 0
    with ledger.editing(home, day) as book:
        pending = [m for m in book.wanted(minutes, scheduled=True) if book.entries[m].tries < tries]
    _pull_minutes(client, home, day, pending)
    return len(pending)


def _pull_minutes(client: its.Client, home: Home, day: date, pending: list[datetime]) -> None:
    """Pull these minutes, and note each in the ledger.

    A failed attempt counts against a minute only if the feed was answering for other minutes.
    """
    failed: list[tuple[datetime, its.Pull]] = []
    unsaved: list[tuple[datetime, its.Pull]] = []

    def save() -> None:
        if unsaved:
            with ledger.editing(home, day) as book:
                while unsaved:
                    book.note(*unsaved.pop(0))

    answered = saved = time.monotonic()
    try:
        for done, minute in enumerate(progress.counted(pending, f"Pulling {day}"), 1):
            result = client.pull(minute)
            notes.note_feed_error(home, "" if result.pages else str(result.problem))
            failed.append((minute, result))
            silent_s = time.monotonic() - answered
            suspect = len(failed) >= SUSPECT_AFTER_MINUTES or silent_s > SUSPECT_AFTER_S
            if not result.pages and suspect:
                save()
                if not _answers(client, ledger.Ledger(home, day), pending[done:]):
                    raise FeedError(
                        f"The feed at {home.feed_url} is down: {result.problem}. What was pulled "
                        "is kept. Check the address and the network, then capture again."
                    )
            if result.pages or suspect or done == len(pending):
                unsaved += failed
                failed = []
                answered = time.monotonic()
            if time.monotonic() - saved > SAVE_EVERY_S:
                save()
                saved = time.monotonic()
    finally:
        save()


def _answers(client: its.Client, book: ledger.Ledger, ahead: list[datetime]) -> bool:
    """Say whether the feed answers for other minutes: the newest to do, or one that it gave."""
    known = [minute for minute, entry in book.entries.items() if entry.state == "complete"]
    return any(client.pull(minute).pages for minute in ahead[-1:] + known[-1:])
