"""The planner's lists, matched with the stops, buses and lines that are stored."""

from datetime import date

import numpy as np
import polars as pl

from pipeline.config.scenario import Scope
from pipeline.config.value_types import Listing
from pipeline.errors import ImpossibleGoalError, SinkdriftError
from pipeline.formats import values
from pipeline.planning.question import Question
from pipeline.planning.stop_lists import StopList
from pipeline.selection.candidates import Candidates
from pipeline.selection.goals.goal import Task
from pipeline.selection.traces import NO_LINE
from pipeline.sources.files import lists
from pipeline.warehouse import datasets, tables
from pipeline.warehouse.home import Home


def task(question: Question, stops: pl.DataFrame, span: list[date]) -> Task:
    """Return what the goal chooses from, without its days, so that a bad list costs no work."""
    home = question.home
    options = question.options

    def listed(option: str) -> np.ndarray:
        if option not in options:
            return np.zeros(stops.height, bool)
        return StopList(home, options[option], may_be_empty=question.goal.takes_empty_lists).mask(
            stops
        )

    required, forbidden, installed = map(listed, ("require", "forbid", "installed"))
    clash = int(((required | installed) & forbidden).sum())
    if clash:
        raise ImpossibleGoalError(
            f"{clash:,} forbidden stops are also required or installed. Take them off one list."
        )
    costs = np.ones(stops.height)
    tiers = {}
    if "costs" in options:
        priced = StopList(home, options["costs"], "cost")
        (found,) = priced.find([stops])
        costs[found[found >= 0]] = priced.rows["cost"].to_numpy()[found >= 0]
    if "tiers" in options:
        rows = known(home, options["tiers"], "bus_id", span, "max_delay_s")
        if not rows["max_delay_s"].is_between(1, 10**9).all():
            raise SinkdriftError("Tiers need limits of at least 1 s each.")
        tiers = dict(rows.select("bus_id", pl.col("max_delay_s").cast(int)).iter_rows())
    candidates = Candidates(~forbidden, required, costs)
    return Task([], stops, question.radio, home.settings.exact, candidates, installed, tiers)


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
