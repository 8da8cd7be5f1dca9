"""Problems of the feed."""

from collections.abc import Iterator
from datetime import UTC, date, datetime, timedelta
from itertools import takewhile

from pipeline import days, words
from pipeline.config.settings import SLOWEST_POLL_S
from pipeline.operations.problems import OPEN_DAYS, Kind, Problem
from pipeline.sources.feeds import kinds, notes
from pipeline.sources.feeds.polled import naming
from pipeline.sources.feeds.polled.state import State
from pipeline.warehouse import datasets
from pipeline.warehouse.home import Home

DOWNLOAD_FAILING_FOR = timedelta(hours=30)  # The daily DAG has then tried again.


def behind(home: Home, now: datetime) -> Iterator[Problem]:
    """Yield a problem if the capture of the feed has fallen behind."""
    feed = kinds.of_home(home)
    if not feed:
        return
    state = feed.status(now)
    if state.alarm:
        yield Problem(Kind.CAPTURE_BEHIND, state.alarm, state.alarm_since or now)
    elif state.loses_brt:
        said = "The BRT's positions are being lost, since no minute is pulled while it is fresh."
        yield Problem(Kind.BRT_LOST, said, notes.last_fresh_pull(home) or now)


def failing_downloads(home: Home, now: datetime) -> Iterator[Problem]:
    """Find a GTFS that could not be downloaded on two days running."""
    noted = notes.Downloads.of(home)
    if noted.failing_since and now - noted.failing_since > DOWNLOAD_FAILING_FOR:
        said = f"{noted.problem} So new or moved stops and renamed lines go unnoticed."
        yield Problem(Kind.STOPS_NOT_REFRESHED, said, noted.failing_since)


def too_slow(home: Home, now: datetime) -> Iterator[Problem]:
    """Yield a problem for each address whose quota allows too few polls."""
    for address, state in enumerate(State.of_each(home)):
        # A quicker pace that is only being tried does not end the problem.
        fitting_s = state.pace.fitting_poll_s(home.settings.positions.poll_s) or 0
        if fitting_s > SLOWEST_POLL_S:
            said = (
                f"The feed's quota allows a poll only every {words.duration(fitting_s)}, and days "
                f"need one every {words.duration(SLOWEST_POLL_S)}. Ask for a quota of at least "
                f"{3600 // SLOWEST_POLL_S + 1} requests an hour."
            )
            yield _of_address(home, address, Kind.QUOTA, said, state.pace.slowed_since_s)


def flawed_replies(home: Home, now: datetime) -> Iterator[Problem]:
    """Yield a problem for each lasting flaw that the poller has seen in the replies."""
    for address, state in enumerate(State.of_each(home)):
        for flaw, seen in state.flaws.items():
            yield _of_address(home, address, Kind(flaw), seen.message, seen.since_s)


def _of_address(home: Home, address: int, kind: Kind, said: str, since_s: float) -> Problem:
    since = datetime.fromtimestamp(since_s, UTC)
    if not home.settings.positions.more_urls:
        return Problem(kind, said, since)
    said = f"Of {naming.in_words(home.settings, address)}: {said}"
    return Problem(kind, said, since, subject=naming.as_provider(address))


def wrong_clock(home: Home, now: datetime) -> Iterator[Problem]:
    """Yield a problem if the feed's times have been wrong by whole hours."""
    ledgers = datasets.LEDGERS.by_day(home)
    streak = list(takewhile(lambda day: ledgers[day].record.clock_ahead_s, reversed(ledgers)))
    if streak and home.settings.positions.url:
        from pipeline.sources.feeds.polled import clock  # It needs heavy libraries.

        said = clock.in_words(ledgers[streak[0]].record.clock_ahead_s, now, home.settings)
        yield Problem(Kind.FEED_CLOCK, said, streak[-1])


def silent_providers(home: Home, now: datetime) -> Iterator[Problem]:
    """Yield a problem for each provider that has sent nothing for too long.

    Only daytime counts, since a small provider's buses may all rest at night.
    """
    settings = home.settings
    ledgers = {day: each.record for day, each in datasets.LEDGERS.by_day(home).items()}
    last_heard = {name: at for each in ledgers.values() for name, at in each.last_heard.items()}
    if not (home.feed_url and last_heard):
        return
    newest = max(last_heard.values())
    zone = settings.timezone

    def is_expected(name: str, day: date) -> bool:
        """Return whether a provider should have sent positions on this day.

        Some providers rest at weekends, so such a day counts only if it ran a week before.
        """
        week_ago = day - timedelta(days=7)
        before = ledgers.get(week_ago)
        then = before and before.last_heard.get(name)
        morning_s = settings.checks.daytime_s(week_ago, zone)[0]
        return days.kind_of(day) == "weekday" or bool(then and then.timestamp() > morning_s)

    for name, heard in sorted(last_heard.items()):
        span = days.between(
            max(days.day_of(heard, zone), days.day_of(newest, zone) - timedelta(OPEN_DAYS)),
            days.day_of(newest, zone),
        )
        daytimes = (settings.checks.daytime_s(day, zone) for day in span if is_expected(name, day))
        silent_s = sum(
            max(0, min(last, newest.timestamp()) - max(first, heard.timestamp()))
            for first, last in daytimes
        )
        is_needed = name not in settings.capture.optional_providers
        if is_needed and silent_s > 3600 * settings.alerts.provider_silent_h:
            said = (
                f"The provider {name} has sent no positions since {words.local(heard, zone)}, "
                "while others have."
            )
            yield Problem(Kind.PROVIDER_SILENT, said, heard, subject=name)
