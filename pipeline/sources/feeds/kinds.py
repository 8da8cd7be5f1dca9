"""Which kind of feed a home has."""

from pipeline.errors import SinkdriftError
from pipeline.origin import Origin
from pipeline.sources.feeds.feed import Feed
from pipeline.sources.feeds.minutes.feed import MinutesFeed
from pipeline.sources.feeds.polled.feed import PolledFeed
from pipeline.warehouse.home import Home


def of_home(home: Home) -> Feed | None:
    """Return the feed that a home pulls, or None if it pulls none."""
    if not home.pulls_feed:
        return None
    url = home.settings.positions.url
    if url:
        return PolledFeed(home, url)
    url = home.feed_url
    return MinutesFeed(home, url) if url else None


def needed(home: Home) -> Feed:
    """Return the home's feed, which the caller cannot do without."""
    feed = of_home(home)
    if feed:
        return feed
    if home.origin is Origin.TIMETABLE:
        raise SinkdriftError("This home is from a timetable, and pulls no feed. Use a new home.")
    if home.source == "polled":
        raise SinkdriftError("This home has polled a feed, but positions.url is no longer set.")
    held = "simulated data" if home.origin.is_simulated else "imported files"
    raise SinkdriftError(
        f"This home holds {held}, so it does not pull the live feed. "
        'Set SINKDRIFT_FEED_URL, or source = "feed".'
    )
