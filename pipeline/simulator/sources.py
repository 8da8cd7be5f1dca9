"""What the simulator can serve."""

from datetime import date

import polars as pl

from pipeline.simulator.city import City
from pipeline.simulator.feed import Feed
from pipeline.warehouse import stops, tables
from pipeline.warehouse.home import Home


def made_up(city: City) -> Feed:
    return Feed(city.fixes, city.stops, city.timezone, made_up=True)


def replay(home: Home) -> Feed:
    """A home's stored fixes, and its newest stops."""

    def fixes_of(day: date) -> pl.DataFrame:
        return tables.read(home.partition("fixes", day).current(), "fixes")

    return Feed(fixes_of, stops.on(home, date.max), home.settings.timezone, made_up=home.simulated)
