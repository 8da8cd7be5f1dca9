"""From what each poll gave to the ledger's minutes, with a stuck feed told from a quiet night."""

import math
from collections.abc import Iterator
from datetime import UTC, date, datetime
from itertools import takewhile

import msgspec

from pipeline import days
from pipeline.config.settings import SLOWEST_POLL_S, Settings
from pipeline.sources.feeds.ledger import STUCK, Entry
from pipeline.sources.feeds.polled import naming

# An answer vouches for this part of the interval on either side, which leaves room for delays.
REACH = 0.75
# At night a feed may keep showing its last buses. It is stuck if this many were still on the road.
STUCK_FROM_BUSES = 5
TOO_SELDOM = "the feed's quota allows too few polls"
# The last buses of a night are an hour old for a few minutes. A wrong clock stays wrong.
WRONG_CLOCK_FOR_S = 900


class Summary(msgspec.Struct, array_like=True):
    """What one poll gave. One whose reply was unchanged has no `buses` of its own."""

    at_ms: int
    poll_s: float
    problem: str | None = None
    buses: int | None = None
    current: int = 0  # The buses whose position is recent.
    times: int = 0  # The sum of the positions' times, which changes when any of them does.
    ahead_s: int = 0  # If the clock of its positions is wrong by whole hours.


def entries(polls: list[Summary], day: date, settings: Settings) -> dict[datetime, Entry]:
    """Return the day's minutes up to its last poll. `polls` may begin on the day before."""
    start, end = days.bounds_s(day, settings.timezone)
    end = min(end, polls[-1].at_ms // 60_000 * 60 + 60) if polls else start
    by_minute = {t: Entry(problem="not polled") for t in range(start, end, 60)}
    judged = list(_with_repeats_filled(polls))
    _mark_stuck(judged, day, settings)
    for poll in judged:
        if poll.poll_s > SLOWEST_POLL_S:
            poll.problem = poll.problem or TOO_SELDOM
    for poll in judged:
        entry = by_minute.get(poll.at_ms // 60_000 * 60)
        if entry:
            entry.tries += 1
            entry.rows = max(entry.rows, poll.buses or 0)
            entry.problem = poll.problem
    for poll in (poll for poll in judged if not poll.problem):
        first, last = (poll.at_ms / 1000 + side * REACH * poll.poll_s for side in (-1, 1))
        for entry in filter(
            None, map(by_minute.get, range(int(first) // 60 * 60, math.ceil(last), 60))
        ):
            entry.state = "complete"
            entry.problem = None
    return {datetime.fromtimestamp(t, UTC): entry for t, entry in by_minute.items()}


def together(by_address: dict[int, dict[datetime, Entry]]) -> dict[datetime, Entry]:
    """Return the minutes of several addresses as one. Any that answered makes a minute complete."""
    merged = {}
    for minute in set[datetime]().union(*by_address.values()):
        own = {address: each[minute] for address, each in by_address.items() if minute in each}
        problems = [
            f"{naming.as_provider(address)}: {each.problem}"
            if len(by_address) > 1
            else each.problem
            for address, each in own.items()
            if each.problem
        ]
        is_complete = any(each.state == "complete" for each in own.values())
        shared = {each.problem for each in own.values()}
        merged[minute] = Entry(
            "complete" if is_complete else "missing",
            sum(each.tries for each in own.values()),
            sum(each.rows for each in own.values()),
            shared.pop() if len(shared) == 1 else "; ".join(problems),
        )
    return merged


def last_new_minute(polls: list[Summary], day: date, settings: Settings) -> datetime | None:
    """Return the day's last minute in which a poll gave positions that none had given before."""
    start, _ = days.bounds_s(day, settings.timezone)
    seen: set[int] = set()
    last_s = 0
    for poll in polls:
        if poll.buses and not poll.problem and poll.times not in seen:
            seen.add(poll.times)
            last_s = poll.at_ms // 60_000 * 60
    return datetime.fromtimestamp(last_s, UTC) if last_s >= start else None


def clock_ahead_s(polls: list[Summary]) -> int:
    """Return by how much the clock of the last positions is ahead, once that is sure."""
    with_buses = [poll for poll in polls if poll.buses]
    offsets = [poll for poll in with_buses if poll.ahead_s or poll.current]
    if not offsets:
        return 0
    last = offsets[-1]
    streak = list(takewhile(lambda poll: poll.ahead_s == last.ahead_s, reversed(offsets)))
    is_sure = last.ahead_s > 0 or last.at_ms - streak[-1].at_ms >= 1000 * WRONG_CLOCK_FOR_S
    return last.ahead_s if is_sure else 0


def _with_repeats_filled(polls: list[Summary]) -> Iterator[Summary]:
    last = Summary(0, 0, "its reply is lost")
    for poll in polls:
        if not poll.problem and poll.buses is not None:
            last = poll
        same_as = poll if poll.problem else last
        yield msgspec.structs.replace(same_as, at_ms=poll.at_ms, poll_s=poll.poll_s)


def _mark_stuck(polls: list[Summary], day: date, settings: Settings) -> None:
    """Give a problem to each answer in a long streak that has buses and nothing new."""
    first, last = settings.checks.daytime_s(day, settings.timezone)
    seen: set[int] = set()
    streaks: list[list[Summary]] = []  # Each begins with something new.
    for poll in (poll for poll in polls if not poll.problem):
        if poll.buses and poll.times in seen:
            streaks[-1].append(poll)
        else:
            streaks.append([poll])
            seen.add(poll.times)
    for new, *repeats in streaks:
        if repeats and repeats[-1].at_ms - new.at_ms > 1000 * settings.service.outage_s:
            for poll in repeats:
                if new.current >= STUCK_FROM_BUSES or first <= poll.at_ms / 1000 < last:
                    poll.problem = STUCK
