"""The last sound days in memory, as the rolling search needs them."""

from dataclasses import dataclass, replace
from datetime import date

import numpy as np
import polars as pl

from pipeline import memory, threads
from pipeline.mobility import day_contacts
from pipeline.mobility.day_contacts import Cut
from pipeline.planning.day_range import FollowedDays
from pipeline.selection import scoring
from pipeline.selection.days import Days
from pipeline.selection.delivery import sampling
from pipeline.selection.delivery.layout import Layout, Strips
from pipeline.selection.delivery.rolling import WindowDay
from pipeline.selection.traces import mask_of_located
from pipeline.warehouse import day_state, line_names, stops, tables
from pipeline.warehouse.home import Home


@dataclass(frozen=True)
class _LoadedDay:
    stops: pl.DataFrame
    in_window: WindowDay | None  # None if the scenario's buses or lines did not run.


class Window:
    """Keeps the days of one window, so that the next one loads only the day that it adds."""

    def __init__(self) -> None:
        self._loaded: dict[date, _LoadedDay] = {}

    def move_to(self, home: Home, span: list[date], sets: list[pl.DataFrame]) -> list[float | None]:
        """Load these days. Return what each set delivers on the last of them, on all its traces."""
        *earlier, last = span
        self._loaded = {day: each for day, each in self._loaded.items() if day in earlier}
        lacking = [day for day in span if day not in self._loaded]

        def load(day: date) -> tuple[_LoadedDay, list[float | None]]:
            return _load(home, day, sets if day == last else [])

        shares = {}
        for day, loaded in zip(lacking, threads.in_order(load, lacking), strict=True):
            self._loaded[day], shares[day] = loaded
        return shares[last]

    def days(self, numbered_as: pl.DataFrame, same_place_m: float) -> list[WindowDay]:
        """Return the days that have data, with their stops numbered as the rows given."""
        days = []
        for _, loaded in sorted(self._loaded.items()):
            if loaded.in_window:
                loaded.in_window.renumber(stops.locate(numbered_as, loaded.stops, same_place_m))
                days.append(loaded.in_window)
        return days


def stops_of(home: Home, day: date) -> pl.DataFrame:
    """Return the stops that a day was run with."""
    return tables.read(day_state.results_of(home, day), "day_stops").drop("day")


def _load(home: Home, day: date, sets: list[pl.DataFrame]) -> tuple[_LoadedDay, list[float | None]]:
    within_s = home.settings.standing_within_s
    with day_contacts.load(home, day, as_run_on=day) as contacts:
        cut = contacts.cut(line_names.scope_on(home, day, home.settings.standing_scope))
        if not cut:
            return _LoadedDay(contacts.stops, None), [None] * len(sets)
        shares: list[float | None] = []
        for each in sets:
            sinks = mask_of_located(contacts.stops.height, contacts.locate(each))
            shares.append(scoring.delivery(cut.reaching(sinks), sinks, within_s).share_of())
        return _LoadedDay(contacts.stops, _laid_out(cut, day, within_s)), shares


def _laid_out(cut: Cut, day: date, within_s: int) -> WindowDay:
    """Return a day for the search. Of one that is too large, it has a sample of the traces."""
    every_stop = np.ones(cut.outline.stop_count, bool)
    alone = FollowedDays([cut], every_stop) if cut.radio.along_legs else Days.of([cut.reaching()])
    part = memory.WINDOW_DAY_CONTACTS / max(alone.load(), 1)
    drawn = sampling.drawn(cut.outline.count, part, day.toordinal()) if part < 1 else None
    traces = alone.part(0, which=drawn)
    weight = cut.outline.counted_seconds.sum() / max(traces.counted_seconds.sum(), 1)
    layout = Layout.of(traces, within_s, every_stop)
    # Under a radio the strips are slices of far larger arrays. Copying them frees those arrays.
    strips = Strips(*(each.copy() for each in layout.strips))
    return WindowDay(replace(layout, strips=strips), float(weight))
