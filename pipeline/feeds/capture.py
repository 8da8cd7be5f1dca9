"""Pulling the minutes that the ledger does not have."""

import time
from collections import Counter
from contextlib import closing
from datetime import date, datetime, timedelta
from typing import Any

from pipeline import days
from pipeline.errors import FeedError, SinkdriftError
from pipeline.feeds import its, ledger
from pipeline.feeds.ledger import Ledger
from pipeline.progress import Ticker
from pipeline.warehouse.home import Home

SAVE_EVERY_S = 5
# So many minutes in a row without a page, or so long, and the feed may be down.
SUSPECT_AFTER_MINUTES, SUSPECT_AFTER_S = 3, 45
Wanted = dict[date, list[datetime]]


def minutes_of(home: Home, span: list[date], now: datetime) -> Wanted:
    """The days' settled minutes, and the first of the day after, which carry late fixes."""
    zone, after = home.settings.timezone, span[-1] + days.ONE_DAY
    wanted = {day: ledger.settled_minutes(day, zone, now) for day in span}
    if not wanted[span[0]]:
        raise SinkdriftError(f"{span[0]} has not begun in {zone}. Ask for an earlier day.")
    wanted[after] = ledger.settled_minutes(after, zone, now)[: ledger.LATE_MINUTES]
    return {day: minutes for day, minutes in wanted.items() if minutes}


def recent_minutes(home: Home, now: datetime) -> Wanted:
    """What the feed still remembers. Older days that are still open are listed, to be closed."""
    zone, oldest = home.settings.timezone, now - timedelta(hours=home.settings.capture.history_h)
    wanted: Wanted = {day: [] for day, v in home.days("ledger").items() if v.meta["oldest_open"]}
    for day in days.between(days.day_of(oldest, zone), days.day_of(now, zone)):
        wanted[day] = [m for m in ledger.settled_minutes(day, zone, now) if m >= oldest]
    return wanted


def pull(home: Home, wanted: Wanted, *, scheduled: bool) -> dict[str, Any]:
    """Keep the raw replies of the wanted minutes. Returns how those minutes now stand."""
    if not (url := home.feed_url):
        raise SinkdriftError(
            f"This home holds {'simulated data' if home.simulated else 'imported files'}, so it "
            'does not pull the live feed. Set SINKDRIFT_FEED_URL, or source = "feed".'
        )
    states: Counter[str] = Counter()
    asked = 0
    with closing(its.Client(home, url)) as client:
        for day, minutes in sorted(wanted.items()):
            with home.lock(f"ledger-{day}"):
                book = Ledger(home, day)
                try:
                    if scheduled:
                        book.give_up(days.now())
                    pending = book.wanted(minutes, scheduled=scheduled)
                    _pull_day(client, book, pending, url, day)
                    if scheduled:
                        book.give_up(days.now())
                finally:
                    book.save()
            asked += len(pending)
            states.update(book.entries[minute].state for minute in minutes)
    return {"minutes_asked": asked, "minutes": dict(states)}


def _pull_day(
    client: its.Client, book: Ledger, pending: list[datetime], url: str, day: date
) -> None:
    """A try counts against a minute only if the feed was answering for others."""
    failed: list[tuple[datetime, its.Pull]] = []
    tick = Ticker()
    answered = saved = time.monotonic()
    for done, minute in enumerate(pending, 1):
        result = client.pull(minute)
        failed.append((minute, result))
        silent_s = time.monotonic() - answered
        suspect = len(failed) >= SUSPECT_AFTER_MINUTES or silent_s > SUSPECT_AFTER_S
        if not result.pages and suspect and not _answers(client, book, pending[done:]):
            raise FeedError(
                f"The feed at {url} is down: {result.problem}. What was pulled is kept. Check "
                "the address and the network, then capture again."
            )
        if result.pages or suspect or done == len(pending):
            for each in failed:
                book.note(*each)
            failed, answered = [], time.monotonic()
        if time.monotonic() - saved > SAVE_EVERY_S:
            book.save()
            saved = time.monotonic()
        tick(f"{day}: pulled {done:,} of {len(pending):,} minutes")


def _answers(client: its.Client, book: Ledger, ahead: list[datetime]) -> bool:
    """Whether the feed answers for other minutes: the newest still to do, or one that it gave."""
    known = [minute for minute, entry in book.entries.items() if entry.state == "complete"]
    return any(client.pull(minute).pages for minute in ahead[-1:] + known[-1:])
