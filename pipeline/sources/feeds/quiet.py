"""A feed that answers, and yet gives no new position.

That is an ordinary night, until buses should have been on the road. From then on it is a fault,
and stays one until a new position comes, through any number of nights.
"""

from dataclasses import dataclass
from datetime import date, datetime, timedelta

from pipeline import days, words
from pipeline.errors import DamagedError
from pipeline.warehouse import datasets
from pipeline.warehouse.home import Home

HOUR_S = 3600


@dataclass(frozen=True)
class Quiet:
    since: datetime
    until: datetime  # The last answer that is known.
    stuck_since: datetime | None = None  # If it has repeated old positions.

    def is_a_fault(self, home: Home) -> bool:
        """Return whether the feed has been quiet for longer than the time of day explains."""
        settings = home.settings
        patience_s = min(settings.checks.max_outage_s, HOUR_S * settings.alerts.capture_behind_h)
        # A feed that froze with buses on the road is stuck from the start, at whatever hour.
        has_frozen = self.stuck_since and self.stuck_since - self.since < timedelta(minutes=10)
        if has_frozen and (self.until - self.since).total_seconds() >= patience_s:
            return True
        zone = settings.timezone
        missed_s = 0.0
        for day in days.between(days.day_of(self.since, zone), days.day_of(self.until, zone)):
            first_s, last_s = settings.checks.daytime_s(day, zone)
            first_s = max(first_s, int(self.since.timestamp()))
            last_s = min(last_s, int(self.until.timestamp()))
            if first_s < last_s:
                missed_s += _expected_s(home, day, first_s, last_s)
            if missed_s >= patience_s:
                return True
        return False

    def in_words(self, timezone: str) -> str:
        """Say since when the feed has been stuck or has shown no bus."""
        since = words.local(self.since, timezone)
        if self.stuck_since:
            return f"The feed has been stuck since {since}: it repeats old positions."
        return f"The feed answers, but has had no bus since {since}."


def of_ledgers(home: Home) -> Quiet | None:
    """Return the quiet with which the loaded answers end, or None if they end with positions."""
    ledgers = [each.record for each in datasets.LEDGERS.by_day(home).values()]
    since = None
    stuck_since = None
    for ledger in reversed(ledgers):
        since = ledger.quiet_since or since
        stuck_since = ledger.stuck_since or stuck_since
        if ledger.had_positions:
            break
    last = max((each.newest_pulled for each in ledgers if each.newest_pulled), default=None)
    if since is None or last is None:
        return None
    return Quiet(since, max(since, last + timedelta(minutes=1)), stuck_since)


def _expected_s(home: Home, day: date, first_s: int, last_s: int) -> int:
    """Return for how many of these seconds of daytime buses should have been on the road."""
    if days.kind_of(day) == "weekday":
        return last_s - first_s
    week_before = day - timedelta(days=7)
    zone = home.settings.timezone
    daytime_s = home.settings.checks.daytime_s(day, zone)[0]
    then_s = home.settings.checks.daytime_s(week_before, zone)[0]
    starts_s = (daytime_s + HOUR_S * hour for hour in _hours_with_fixes(home, week_before, then_s))
    return sum(max(0, min(last_s, each + HOUR_S) - max(first_s, each)) for each in starts_s)


def _hours_with_fixes(home: Home, day: date, origin_s: int) -> list[int]:
    """Return the hours in which a day has fixes, counted from a second."""
    try:
        version = datasets.FIXES.verified(home, day)
    except DamagedError:  # That is a problem of its own, and must not hide the others.
        return []
    if version is None:
        return []
    from pipeline.warehouse import tables  # `status` does without its libraries where it can.

    instants = tables.load(version.path("fixes"), ["instant"])["instant"]
    return ((instants.dt.epoch("s") - origin_s) // HOUR_S).unique().to_list()
