"""Providers that fell silent, and the buses that nobody heard meanwhile.

It goes by the rows, since a provider's status can say ok long after its rows are gone.
"""

from dataclasses import dataclass
from datetime import date
from typing import Any

import numpy as np
import polars as pl

from pipeline import days
from pipeline.warehouse import datasets, tables
from pipeline.warehouse.home import Home

# Outside the daytime, a provider must fall to nothing from this many rows a minute, and from half
# its usual number. Service that winds down at night does not do that.
SUDDEN_FROM_ROWS = 5
SUDDEN_MINUTES = 5
_SPAN: dict[str, Any] = {"started": pl.Int64, "ended": pl.Int64}


@dataclass(frozen=True)
class Silences:
    """Times are seconds since 1970."""

    watched: list[str]
    by_provider: pl.DataFrame  # provider, started, ended
    by_bus: pl.DataFrame  # started, ended, bus_id
    unheard_share: float  # The part of the fleet that was unheard for longer than an outage may be.


def silences(home: Home, day: date) -> Silences:
    """Return the day's silences. A day that came from files has none."""
    settings = home.settings
    ledger = datasets.LEDGERS.current(home, day)
    usable = ledger if ledger and ledger.record.captured and not ledger.damaged() else None
    counts, buses = (tables.read(usable, name) for name in ("provider_minutes", "provider_buses"))
    watched = set(usable.record.last_heard if usable else ())
    absent = set(counts["provider"]) - watched
    for other, earlier in reversed([*datasets.LEDGERS.by_day(home).items()] if absent else []):
        gone = absent & set(earlier.record.last_heard)
        if other < day and gone:
            buses = pl.concat([buses, _heard_only_by(tables.read(earlier, "provider_buses"), gone)])
            watched = watched | gone
            absent = absent - gone
    watched -= set(settings.capture.optional_providers)
    start, end = days.bounds_s(day, settings.timezone)
    silent = {name: _silent_minutes(home, day, counts, name) for name in sorted(watched)}
    by_provider = [(name, *span) for name, mask in silent.items() for span in spans(mask, start)]
    by_bus = [pl.DataFrame(schema=_SPAN | {"bus_id": pl.String})]
    unheard = 0
    fleets = buses.group_by("bus_id").agg(pl.col("provider").unique().sort())
    for (names,), fleet in fleets.group_by("provider"):
        mask = np.all([silent.get(name, np.zeros((end - start) // 60, bool)) for name in names], 0)
        own = pl.DataFrame(spans(mask, start), schema=_SPAN, orient="row")
        by_bus.append(own.join(fleet.select("bus_id"), how="cross"))
        too_long = (own["ended"] - own["started"] > settings.checks.max_outage_s).any()
        unheard += fleet.height * too_long
    return Silences(
        sorted(watched),
        pl.DataFrame(by_provider, schema={"provider": pl.String} | _SPAN, orient="row"),
        pl.concat(by_bus),
        unheard / max(fleets.height, 1),
    )


def _heard_only_by(buses: pl.DataFrame, providers: set[str]) -> pl.DataFrame:
    return buses.filter(pl.col("provider").is_in(list(providers)).all().over("bus_id"))


def _silent_minutes(home: Home, day: date, counts: pl.DataFrame, provider: str) -> np.ndarray:
    """Return the minutes in which a provider sent nothing while some other provider did."""
    settings = home.settings
    start, end = days.bounds_s(day, settings.timezone)
    minute = (counts["minute"].dt.epoch("s").to_numpy() - start) // 60
    everyone, own = (
        np.bincount(minute, counts["rows"] * which, (end - start) // 60)
        for which in (1, counts["provider"] == provider)
    )
    first, last = settings.checks.daytime_s(day, settings.timezone)
    seconds = np.arange(start, end, 60)
    daytime = (seconds >= first) & (seconds < last)
    silent = np.zeros(len(own), bool)
    high = max(SUDDEN_FROM_ROWS, np.median(own[own > 0]) / 2 if own.any() else 0)
    for since, until in spans(own == 0, 0):
        streak = slice(since // 60, until // 60)
        before = own[: streak.start][everyone[: streak.start] > 0][-SUDDEN_MINUTES:]
        evidence = (everyone[streak] > 0) & (
            daytime[streak] | (len(before) > 0 and before.mean() >= high)
        )
        silent[streak] = 60 * evidence.sum() >= settings.service.outage_s
    return silent


def spans(minutes: np.ndarray, start: int) -> list[tuple[int, int]]:
    """Return the streaks of true minutes as seconds, given the first minute's."""
    edges = start + 60 * np.flatnonzero(np.diff(minutes, prepend=False, append=False))
    return list(zip(edges[::2].tolist(), edges[1::2].tolist(), strict=True))
