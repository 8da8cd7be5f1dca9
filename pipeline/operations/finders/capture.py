"""Problems of the feed."""

from collections.abc import Iterator
from datetime import date, datetime, timedelta

from pipeline import days, words
from pipeline.operations.problem import OPEN_DAYS, Kind, Problem
from pipeline.sources.feeds import kinds
from pipeline.sources.feeds.minutes import freshness
from pipeline.warehouse import datasets
from pipeline.warehouse.home import Home


def behind(home: Home, now: datetime) -> Iterator[Problem]:
    feed = kinds.of_home(home)
    if not feed:
        return
    state = feed.status(now)
    if state.alarm:
        yield Problem(Kind.CAPTURE_BEHIND, state.alarm, state.alarm_since or now)
    elif state.loses_brt:
        said = "The BRT's positions are being lost, since no minute is pulled while it is fresh."
        yield Problem(Kind.BRT_LOST, said, freshness.last_pull(home) or now)


def silent_providers(home: Home, now: datetime) -> Iterator[Problem]:
    """Only daytime counts, since a small provider's buses may all rest at night."""
    settings = home.settings
    ledgers = {day: each.record for day, each in datasets.LEDGERS.readable_by_day(home).items()}
    last_heard = {name: at for each in ledgers.values() for name, at in each.last_heard.items()}
    if not (home.feed_url and last_heard):
        return
    newest = max(last_heard.values())
    zone = settings.timezone

    def is_expected(name: str, day: date) -> bool:
        """They may rest at weekends too, so those count only if it ran a week before."""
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
