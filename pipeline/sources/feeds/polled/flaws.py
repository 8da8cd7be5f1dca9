"""Replies that can be read, and yet give a wrong picture of the fleet."""

from enum import StrEnum

import msgspec

# A flaw may show only in the rush hour, so small replies without it do not end it at once.
LASTS_S = 24 * 3600


class Flaw(StrEnum):
    MORE_DATA = "more-data"
    SHARED_NUMBERS = "shared-numbers"


class Seen(msgspec.Struct):
    """The last reply that had a flaw."""

    since_s: float
    last_s: float
    vehicles: int
    asked_as: str  # A digest of the settings that could mend it.
    message: str


def updated(
    known: dict[Flaw, Seen], seen_now: dict[Flaw, str], vehicles: int, asked_as: str, now_s: float
) -> dict[Flaw, Seen]:
    """Return the flaws that stand after a reply. `seen_now` has that reply's own flaws."""
    standing = {}
    for flaw, seen in known.items():
        could_hide = vehicles < seen.vehicles and seen.asked_as == asked_as
        if could_hide and now_s - seen.last_s < LASTS_S:
            standing[flaw] = seen
    for flaw, message in seen_now.items():
        since_s = known[flaw].since_s if flaw in known else now_s
        standing[flaw] = Seen(since_s, now_s, vehicles, asked_as, message)
    return standing
