"""Where a day's feed fell silent, for all buses or for some. Traces are cut there."""

from datetime import date
from pathlib import Path

import polars as pl

from pipeline import days
from pipeline.origin import Origin
from pipeline.sources.feeds import providers
from pipeline.sources.feeds.polled import outages
from pipeline.warehouse.engine import Engine
from pipeline.warehouse.home import Home


class FeedGaps:
    """A day's outages and its silent providers, from the fixes and the buses of each minute."""

    def __init__(self, home: Home, day: date, day_fixes: Path) -> None:
        self.home = home
        self.day = day
        self.fixes = day_fixes
        settings = home.settings
        self.midnights = start, end = days.bounds_s(day, settings.timezone)
        self.silences = providers.silences(home, day)
        with Engine(settings) as db:
            db.attach(fixes=day_fixes)
            self.minutes = db.rows("feed_minutes", day_start=start, day_end=end)
            db.attach(minutes=self.minutes)
            self._falls = db.rows("outages", outage_s=settings.service.outage_s)
        if home.origin is Origin.TIMETABLE:  # Where no bus runs, none was meant to.
            self._falls = self._falls.clear()
        self.outages = outages.of_day(home, day, self._falls)

    @property
    def cuts(self) -> pl.DataFrame:
        """The outages and both midnights. Those with a `bus_id` are for that bus alone."""
        midnights = pl.DataFrame({"started": self.midnights, "ended": self.midnights})
        common = pl.concat([self._falls, self.outages]).unique(maintain_order=True)
        return pl.concat([common, midnights, self.silences.by_bus], how="diagonal")
