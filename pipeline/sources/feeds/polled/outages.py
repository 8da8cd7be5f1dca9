"""A polled day's outages: the minutes that were missed, and not a night without buses."""

from datetime import date

import numpy as np
import polars as pl

from pipeline import days
from pipeline.sources.feeds.providers import spans
from pipeline.warehouse import datasets, tables
from pipeline.warehouse.home import Home


def of_day(home: Home, day: date, falls: pl.DataFrame) -> pl.DataFrame:
    """Return `started` and `ended` in seconds. `falls` are the sudden falls in the day's fixes."""
    ledger = datasets.LEDGERS.current(home, day)
    settings = home.settings
    if not (ledger and ledger.record.polled and ledger.record.captured):
        return falls
    start, end = days.bounds_s(day, settings.timezone)
    first, last = settings.checks.daytime_s(day, settings.timezone)
    minutes = tables.read(ledger.verified(), "ledger")
    answered = minutes.filter(state="complete")
    seconds = np.arange(start, end, 60)
    is_out = ~np.isin(seconds, answered["minute"].dt.epoch("s").to_numpy())
    is_empty = np.isin(seconds, answered.filter(rows=0)["minute"].dt.epoch("s").to_numpy())
    for started, ended in falls.select("started", "ended").rows():
        during = (seconds >= started) & (seconds < ended)
        if first <= started < last or is_empty[during].mean() < 0.5:
            is_out |= during
    return pl.DataFrame(spans(is_out, start), schema=falls.schema, orient="row")
