"""What every kind of feed can do. `status` imports this, so it needs no heavy library."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from datetime import date, datetime

from pipeline import addresses, words
from pipeline.warehouse.home import Home


@dataclass(frozen=True)
class CaptureStatus:
    summary: str
    alarm: str | None = None  # What to alert, if capture has fallen behind.
    newest_minute: datetime | None = None
    behind_h: float | None = None
    # These are for a feed that keeps a history.
    oldest_missing: datetime | None = None
    hours_until_loss: float | None = None
    loses_brt: bool = False  # Minutes are pulled, but not while they are fresh.
    alarm_since: datetime | None = None
    # For a polled feed whose quota has slowed the polls: the `poll_s` that fits it.
    fitting_poll_s: float | None = None


@dataclass(frozen=True)
class Pulled:
    minutes_asked: int | None  # None for a feed that cannot be asked for a minute.
    minutes: dict[str, int]  # How the wanted minutes now stand, by state.

    def __str__(self) -> str:
        states = ", ".join(f"{count:,} {state}" for state, count in self.minutes.items())
        said = f"Minutes now: {states or 'none'}."
        if self.minutes_asked is None:
            return said
        return f"Asked for {words.counted(self.minutes_asked, 'minute')}. {said}"


class Feed(ABC):
    """A feed's replies end as files under raw/. Loading them is the same step for every kind."""

    def __init__(self, home: Home, address: str) -> None:
        self.home = home
        self.address = addresses.shown(address)

    @abstractmethod
    def pull_fresh(self, longest_s: float) -> str:
        """Keep what the feed is about to forget, and say what was done."""

    @abstractmethod
    def follow(self) -> None:
        """Do so until the process is stopped."""

    @abstractmethod
    def pull_recent(self, *, scheduled: bool) -> str:
        """Ask for all that the feed remembers and the ledger lacks, and say what was done."""

    @abstractmethod
    def pull_days(self, span: list[date], *, scheduled: bool) -> Pulled:
        """Ask for these days' missing minutes, if the feed keeps a history."""

    @abstractmethod
    def is_worth_running(self, day: date) -> bool:
        """Say whether the schedule can hope for the whole of a day that has ended."""

    @abstractmethod
    def status(self, now: datetime) -> CaptureStatus:
        """Say how far capture has come."""
