"""The times at which a home moved to another feed, and how the replies before each are read."""

from datetime import date, datetime
from typing import Literal

import msgspec

from pipeline import days
from pipeline.warehouse.home import Home


class FeedChange(msgspec.Struct, frozen=True):
    """A move to another feed, with the settings of the feed before it."""

    at: datetime
    columns: str | None
    clock_ahead_h: float | Literal["local"]


def of_home(home: Home) -> list[FeedChange]:
    """Return the changes, the earliest first."""
    return msgspec.convert(home.feed_changes, list[FeedChange])


def days_of(home: Home) -> list[date]:
    """Return the days on which the home changed its feed."""
    return [days.day_of(each.at, home.settings.timezone) for each in of_home(home)]


def add(home: Home, at: datetime) -> None:
    """Record that the feed of these settings ends now."""
    change = FeedChange(at, home.settings.capture.columns, home.settings.positions.clock_ahead_h)
    home.become_polled([*home.feed_changes, msgspec.to_builtins(change)])


def as_it_was(home: Home, instant: datetime) -> Home:
    """Return the home with the settings by which a reply of that instant is read."""
    ended = next((each for each in of_home(home) if each.at > instant), None)
    if ended is None:
        return home
    settings = home.settings
    return home.with_settings(
        capture=settings.capture.model_copy(update={"columns": ended.columns}),
        positions=settings.positions.model_copy(update={"clock_ahead_h": ended.clock_ahead_h}),
    )
