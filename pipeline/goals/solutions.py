"""A selection as figures and rows, for storing and for printing alike."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace

import numpy as np
import polars as pl

from pipeline.selection import exact, greedy, scoring
from pipeline.selection.delivery import reasons
from pipeline.selection.delivery.selector import Selector
from pipeline.selection.hitting import Deadline
from pipeline.selection.problem import Problem, Selection
from pipeline.selection.scoring import Delivery, Score
from pipeline.selection.traces import Traces
from pipeline.settings import Exact


@dataclass(frozen=True, kw_only=True)
class SetFigures(Score):
    """A set's score. Over several days its delivered share is pooled, the rest the worst day's."""

    sink_count: int
    delivered_share: float
    within_s: int
    limit_s: int
    buses: int


@dataclass(frozen=True, kw_only=True)
class SelectionFigures(SetFigures):
    """A chosen set's score, and how near it is to the optimum."""

    budget: int | None
    floor_s: int
    stops_visited: int
    pinned: int
    lower_bound: float | None
    upper_bound_share: float | None = None
    gap: float | None = None
    proven_optimal: bool | None
    timed_out: bool


@dataclass(frozen=True)
class Solution:
    mask: np.ndarray
    figures: SelectionFigures
    sinks: pl.DataFrame
    by_day: list[tuple[Score, Delivery]]
    curve: pl.DataFrame | None = None  # Sinks against share, under a delivery goal.


def choose(
    problem: Problem,
    method: str,
    limits: Exact,
    whole: greedy.Curve | None = None,
    deadline: Deadline | None = None,
) -> Selection:
    """Select for a delay goal. Call `problem.floor_s` first, which refuses an impossible one."""
    if method == "exact":
        return exact.select(problem, limits, whole, deadline)
    return greedy.select(problem, whole)


def scored(
    days: Sequence[Traces], sinks: np.ndarray, limit_s: int, within_s: int
) -> tuple[SetFigures, list[tuple[Score, Delivery]]]:
    """Return a set's figures over all the days, and its scores on each."""
    buses: set[str] = set()
    by_day = []
    for traces in days:
        buses.update(traces.buses)
        few = traces.only(sinks)
        by_day.append((scoring.score(few, sinks, limit_s), scoring.delivery(few, sinks, within_s)))
    scores = [asdict(score) for score, _ in by_day]
    figures = SetFigures(
        sink_count=int(sinks.sum()),
        delivered_share=scoring.pooled(delivery for _, delivery in by_day).share_of(),
        within_s=within_s,
        limit_s=limit_s,
        buses=len(buses),
        **{k: (min if k == "on_time_share" else max)(s[k] for s in scores) for k in scores[0]},
    )
    return figures, by_day


def for_delay(
    problem: Problem, selection: Selection, floor_s: int, within_s: int, stops: pl.DataFrame
) -> Solution:
    """Describe a set that was chosen for a maximum delay, or for a budget without a limit."""
    sinks, bound = selection.sinks, selection.lower_bound
    visited, pinned = np.zeros((2, len(sinks)), bool)
    few = []
    for traces in problem.days:
        visited |= traces.visited
        pinned |= traces.pinned & (problem.ends == "pinned")
        few += [traces.only(sinks)] if len(problem.days) == 1 else []
    days = few or problem.days
    limit_s = problem.max_delay_s or max(scoring.max_delay_s(traces, sinks) for traces in days)
    score, by_day = scored(days, sinks, limit_s, within_s)
    reached = problem.cost(sinks) if problem.budget is None else score.max_delay_s
    figures = SelectionFigures(
        **vars(score),
        budget=problem.budget,
        floor_s=floor_s,
        stops_visited=int(visited.sum()),
        pinned=int(pinned.sum()),
        lower_bound=int(bound) if bound is not None and bound == int(bound) else bound,
        gap=None if bound is None else (reached - bound) / reached if reached else 0.0,
        proven_optimal=None if bound is None else bool(selection.proven_optimal),
        timed_out=selection.timed_out,
    )
    return Solution(sinks, figures, _sink_rows(days, sinks, stops), by_day)


def for_delivery(selector: Selector, sinks: np.ndarray, stops: pl.DataFrame) -> Solution:
    """Describe a set that was chosen for a delivery goal. Its rows are in the order of building."""
    goal = selector.goal
    problem = Problem.of(selector.days, "open", max_delay_s=goal.within_s, forbidden=~goal.allowed)
    floor_s = replace(problem, max_delay_s=None).floor_s()
    solution = for_delay(problem, Selection(sinks), floor_s, goal.within_s, stops)
    explained = reasons.explain(selector.pool, goal, sinks)
    why = pl.DataFrame(
        [vars(reason) for reason in explained.reasons],
        schema={
            "stop": pl.Int32,
            "delivered_share": pl.Float64,
            "share_lost_if_failed": pl.Float64,
            "dependent_lines": pl.List(pl.String),
            "substitute": pl.Int32,
            "share_lost_with_substitute": pl.Float64,
        },
    ).with_row_index("rank", 1)
    others = stops.select(substitute="stop", substitute_stop_id="stop_id", substitute_name="name")
    rows = solution.sinks.join(why, on="stop").join(others, on="substitute", how="left")
    curve = {"sink_count": explained.curve_counts, "delivered_share": explained.curve_shares}
    return replace(
        solution,
        figures=replace(solution.figures, budget=goal.budget),
        sinks=rows.drop("substitute").sort("rank"),
        curve=pl.DataFrame(curve),
    )


def with_bound(solution: Solution, selector: Selector) -> Solution:
    """Add what no set can pass to a solution for a delivery goal."""
    bound, figures = selector.bound(solution.mask), solution.figures
    if bound.fewest_sinks is None:
        gap = (
            1 - figures.delivered_share / bound.upper_bound_share if bound.upper_bound_share else 0
        )
    else:
        gap = 1 - bound.fewest_sinks / figures.sink_count if figures.sink_count else 0
    figures = replace(
        figures,
        lower_bound=bound.fewest_sinks,
        upper_bound_share=bound.upper_bound_share,
        gap=float(gap),
        proven_optimal=bound.proven_optimal,
    )
    return replace(solution, figures=figures)


def _sink_rows(days: Sequence[Traces], sinks: np.ndarray, stops: pl.DataFrame) -> pl.DataFrame:
    """Return each sink with the buses that it serves, and the longest delay if it alone failed."""
    buses: list[set[str]] = [set() for _ in range(sinks.sum())]
    failed_s = np.zeros(len(buses), np.int64)
    for traces in days:
        few = traces.only(sinks)
        for known, more in zip(buses, scoring.buses_served(few, sinks), strict=True):
            known.update(more)
        failed_s = np.maximum(failed_s, greedy.removal_delays_s(few, sinks))
        failed_s = np.maximum(failed_s, scoring.max_delay_s(few, sinks))
    return stops.filter(sinks).with_columns(
        buses_served=pl.Series(map(len, buses), dtype=pl.Int32),
        delay_if_failed_s=failed_s,
        bus_ids=pl.Series([sorted(each) for each in buses], dtype=pl.List(pl.String)),
    )


def curve_rows(curve: greedy.Curve) -> pl.DataFrame:
    """Return, for each delay on the curve, the fewest sinks that reach it."""
    points = pl.DataFrame({"sink_count": curve.sink_counts, "max_delay_s": curve.delays_s})
    return points.unique("max_delay_s", keep="last", maintain_order=True)


def delay_rows(traces: Traces, sinks: np.ndarray) -> pl.DataFrame:
    """Return the distribution of delays, by whole minutes."""
    counts = scoring.delay_counts(traces, sinks)
    seconds = np.arange(len(counts))
    rows = pl.DataFrame(
        {
            "deliveries": np.bincount(seconds // 60, counts).astype(int),
            "seconds": np.bincount(seconds // 60, counts * seconds),
        }
    ).with_row_index("delay_min")
    return rows.filter(pl.col("deliveries") > 0)
