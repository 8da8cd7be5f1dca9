"""The planner's lists, matched with the stops, buses and lines that are stored."""

from dataclasses import replace
from datetime import date

import numpy as np
import polars as pl

from pipeline import words
from pipeline.config.scenario import Scope
from pipeline.config.value_types import Listing
from pipeline.errors import ImpossibleGoalError, SinkdriftError
from pipeline.formats import values
from pipeline.planning.question import Question
from pipeline.planning.stop_lists import PlacedSinks, StopList
from pipeline.progress import log
from pipeline.selection.candidates import Candidates
from pipeline.selection.goals.goal import Task
from pipeline.selection.traces import NO_LINE, mask_of_located
from pipeline.sources.files import lists
from pipeline.warehouse import datasets, tables
from pipeline.warehouse.home import Home


def task(
    question: Question, stops: pl.DataFrame, span: list[date], in_place: StopList | None = None
) -> Task:
    """Return what the goal chooses from, without its days, so that a bad list costs no work."""
    home = question.home
    options = question.options

    def listed(option: str) -> np.ndarray:
        own = stop_list(question, option)
        return own.mask(stops) if own else np.zeros(stops.height, bool)

    required = listed("require")
    forbidden = listed("forbid")
    placed = PlacedSinks(np.zeros(stops.height, bool), question.radio)
    if in_place:
        (located,) = in_place.find([stops])
        placed = question.placed(in_place, located, stops)
    installed = placed.sinks
    clash = int(((required | installed) & forbidden).sum())
    if clash:
        raise ImpossibleGoalError(
            f"{clash:,} forbidden stops are also required or installed. Take them off one list."
        )
    candidates = Candidates(~forbidden, required, np.ones(stops.height))
    if "costs" in options:
        candidates = _with_costs(question, candidates, installed, stops)
    tiers = {}
    if "tiers" in options:
        rows = known(home, options["tiers"], "bus_id", span, "max_delay_s")
        if not rows["max_delay_s"].is_between(1, 10**9).all():
            raise SinkdriftError("Tiers need limits of at least 1 s each.")
        tiers = dict(rows.select("bus_id", pl.col("max_delay_s").cast(int)).iter_rows())
    return Task([], stops, placed.radio, home.settings.exact, candidates, installed, tiers)


def stop_list(question: Question, option: str) -> StopList | None:
    """Return the list of stops that an option gives, or None if the option was left out."""
    if option not in question.options:
        return None
    may_be_empty = question.goal.takes_empty_lists
    return StopList(question.home, question.options[option], may_be_empty=may_be_empty)


def _with_costs(
    question: Question, among: Candidates, installed: np.ndarray, stops: pl.DataFrame
) -> Candidates:
    """Return the candidates with their listed costs.

    A stop that is not listed costs 1. With a sum to spend it cannot be chosen, and the installed
    gateways cost nothing, since they have been paid for.
    """
    priced = StopList(question.home, question.options["costs"], "cost")
    (located,) = priced.find([stops])
    costs = among.costs.copy()
    costs[located[located >= 0]] = priced.rows["cost"].to_numpy()[located >= 0]
    if "spend" not in question.options:
        return replace(among, costs=costs)
    has_no_cost = ~mask_of_located(stops.height, located) & ~installed & among.allowed
    if (has_no_cost & among.required).any():
        example = stops.filter(has_no_cost & among.required)["stop_id"][0]
        raise SinkdriftError(f"The stop {example!r} is required, and has no cost in {priced.name}.")
    if has_no_cost.any():
        log.warning(
            f"Warning: {words.counted(int(has_no_cost.sum()), 'stop has', 'stops have')} no cost "
            f"in {priced.name}, such as {stops.filter(has_no_cost)['stop_id'][0]!r}. Such a stop "
            "is not chosen."
        )
    return replace(among, allowed=among.allowed & ~has_no_cost, costs=costs * ~installed)


def scope(question: Question, span: list[date]) -> Scope:
    """Return the question's scope, restricted to the buses and lines that it lists."""
    listed = {
        option: tuple(known(question.home, question.options[option], column, span)[column])
        for option, column in {"buses": "bus_id", "lines": "line"}.items()
        if option in question.options
    }
    return question.scope.model_copy(update=listed)


def known(
    home: Home, listing: Listing, column: str, span: list[date], amount: str | None = None
) -> pl.DataFrame:
    """Read a list of buses or lines, and keep the rows that the days' fixes have."""
    thing, things = ("line", "lines") if column == "line" else ("bus", "buses")
    rows = lists.read(listing, home.settings.limits, column, amount)
    if rows.is_empty():
        raise lists.empty(listing, thing)
    stored = pl.concat(
        tables.lazy(version.path("fixes")).select(pl.col(column).fill_null(NO_LINE).unique())
        for day in span
        if (version := datasets.FIXES.current(home, day))
    ).collect()[column]
    rows = rows.with_columns(values.as_stored(rows[column], rows[lists.AS_WRITTEN], stored))
    is_known = rows[column].is_in(stored.implode())
    what = f"{things} of those days"
    lists.report_unknown(lists.name_of(listing), rows[column], is_known, what, "fixes")
    return rows.filter(is_known)
