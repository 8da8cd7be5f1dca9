"""From what each poll gave to the ledger's minutes, with a stuck feed told from a quiet night."""

import math
from collections.abc import Iterator
from datetime import UTC, date, datetime

import msgspec

from pipeline import days
from pipeline.settings import Settings
from pipeline.sources.feeds.ledger import STUCK, Entry

# An answer vouches for this part of the interval on either side, which leaves room for delays.
REACH = 0.75
# At night a feed may keep showing its last buses. It is stuck if so many were still on the road.
STUCK_FROM_BUSES = 5


class Summary(msgspec.Struct, array_like=True):
    """What one poll gave. One whose reply was unchanged has no `buses` of its own."""

    at_ms: int
    poll_s: float
    problem: str | None = None
    buses: int | None = None
    current: int = 0  # The buses whose position is recent.
    times: int = 0  # The sum of the positions' times, which changes when any of them does.


def entries(polls: list[Summary], day: date, settings: Settings) -> dict[datetime, Entry]:
    """Return the day's minutes up to its last poll. `polls` may begin on the day before."""
    start, end = days.bounds_s(day, settings.timezone)
    end = min(end, polls[-1].at_ms // 60_000 * 60 + 60) if polls else start
    found = {t: Entry(problem="not polled") for t in range(start, end, 60)}
    judged = list(_with_repeats_filled(polls))
    _mark_stuck(judged, day, settings)
    for poll in judged:
        entry = found.get(poll.at_ms // 60_000 * 60)
        if entry:
            entry.tries += 1
            entry.rows = max(entry.rows, poll.buses or 0)
            entry.problem = poll.problem
    for poll in (poll for poll in judged if not poll.problem):
        first, last = (poll.at_ms / 1000 + side * REACH * poll.poll_s for side in (-1, 1))
        for entry in filter(
            None, map(found.get, range(int(first) // 60 * 60, math.ceil(last), 60))
        ):
            entry.state = "complete"
            entry.problem = None
    return {datetime.fromtimestamp(t, UTC): entry for t, entry in found.items()}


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
