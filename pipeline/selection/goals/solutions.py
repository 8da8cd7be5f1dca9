"""A selection as figures and rows, for storing and for printing alike."""

from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass

import numpy as np
import polars as pl

from pipeline.radio import Radio, UnderRadio
from pipeline.selection import scoring
from pipeline.selection.days import Days
from pipeline.selection.delay import greedy
from pipeline.selection.delay.problem import BoundedSet, DelayProblem
from pipeline.selection.delivery.problem import DeliveryProblem
from pipeline.selection.scoring import Delivery, Score
from pipeline.selection.traces import Traces

WORST_TRACES_FIRST = 32


@dataclass(frozen=True, kw_only=True)
class SetFigures(UnderRadio, Score):
    """A set's score. Over several days the delivered share is of all, the rest the worst day's."""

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
class CurvePoint:
    sink_count: int
    delivered_share: float
    cost: float  # Of all these sinks. Without a list of costs, each costs 1.


@dataclass(frozen=True)
class Solution:
    mask: np.ndarray
    figures: SelectionFigures
    sinks: pl.DataFrame
    by_day: list[tuple[Score, Delivery]]
    removable: np.ndarray  # Installed sinks that can go, or that are moved away.
    # Only some goals have these.
    curve: list[CurvePoint] | None = None
    unseen_share: float | None = None
    mean_delay_before_s: float | None = None


def day_score(
    traces: Traces, sinks: np.ndarray, limit_s: int, within_s: int
) -> tuple[Score, Delivery]:
    """Return a set's delays and its delivered data on one day."""
    few = traces.only(sinks)
    return scoring.score(few, sinks, limit_s), scoring.delivery(few, sinks, within_s)


def scored(
    days: Iterable[tuple[Traces, np.ndarray]],
    sink_count: int,
    limit_s: int,
    within_s: int,
    radio: Radio,
) -> tuple[SetFigures, list[tuple[Score, Delivery]]]:
    """Return a set's figures over all the days, and its scores on each.

    Each day comes with the set as a mask over its own stops.
    """
    buses: set[str] = set()
    by_day = []
    for traces, sinks in days:
        buses.update(traces.buses)
        by_day.append(day_score(traces, sinks, limit_s, within_s))
    return _together(by_day, len(buses), sink_count, limit_s, within_s, radio), by_day


def _together(
    by_day: list[tuple[Score, Delivery]],
    buses: int,
    sink_count: int,
    limit_s: int,
    within_s: int,
    radio: Radio,
) -> SetFigures:
    scores = [asdict(score) for score, _ in by_day]
    return SetFigures(
        radio=radio,
        sink_count=sink_count,
        delivered_share=scoring.combined(delivery for _, delivery in by_day).share_of(),
        within_s=within_s,
        limit_s=limit_s,
        buses=buses,
        **{k: (min if k == "on_time_share" else max)(s[k] for s in scores) for k in scores[0]},
    )


def of(
    problem: DelayProblem,
    selection: BoundedSet,
    least_delay_s: int,
    within_s: int,
    stops: pl.DataFrame,
    radio: Radio,
) -> Solution:
    """Return a chosen set with its scores and its rows."""
    sinks = selection.sinks
    bound = selection.lower_bound
    visited, pinned = np.zeros((2, len(sinks)), bool)
    few = []
    for traces in problem.days:
        visited |= traces.visited
        if problem.ends == "pinned":
            pinned |= traces.pinned
        if len(problem.days) == 1:
            few.append(traces.only(sinks))
    days = few or problem.days
    limit_s = problem.max_delay_s or max(scoring.max_delay_s(traces, sinks) for traces in days)
    score, by_day = scored(
        ((day, sinks) for day in days), int(sinks.sum()), limit_s, within_s, radio
    )
    reached = problem.cost(sinks) if problem.budget is None else score.max_delay_s
    figures = SelectionFigures(
        **vars(score),
        budget=problem.budget,
        floor_s=least_delay_s,
        stops_visited=int(visited.sum()),
        pinned=int(pinned.sum()),
        lower_bound=int(bound) if bound is not None and bound == int(bound) else bound,
        gap=None if bound is None else (reached - bound) / reached if reached else 0.0,
        proven_optimal=None if bound is None else bool(selection.proven_optimal),
        timed_out=selection.timed_out,
    )
    rows = _sink_rows([_Service.of(traces.only(sinks), sinks) for traces in days], sinks, stops)
    return Solution(sinks, figures, rows, by_day, np.zeros_like(sinks))


def of_delivery(
    days: Days,
    known_visited: np.ndarray,
    problem: DeliveryProblem,
    sinks: np.ndarray,
    stops: pl.DataFrame,
    radio: Radio,
) -> Solution:
    """Do as `of` for a delivery goal, without going through any day with every stop."""
    within_s = problem.within_s

    def of_day(few: Traces) -> tuple[tuple[Score, Delivery], _Service, np.ndarray]:
        longest_s = scoring.max_delays_s(few, sinks)
        return day_score(few, sinks, within_s, within_s), _Service.of(few, sinks), longest_s

    scores, services, longest_s = zip(*days.each(of_day, sinks, "Scoring the days"), strict=True)
    buses = {bus for nth in range(len(days)) for bus in days.outline(nth).buses}
    score = _together(list(scores), len(buses), int(sinks.sum()), within_s, within_s, radio)
    visited = known_visited.copy()
    for more in days.each(lambda traces: traces.visited, ~known_visited, "Counting the stops"):
        visited |= more
    figures = SelectionFigures(
        **vars(score),
        budget=problem.budget,
        floor_s=_least_delay_s(days, problem.allowed, longest_s),
        stops_visited=int(visited.sum()),
        pinned=0,
        lower_bound=None,
        proven_optimal=None,
        timed_out=False,
    )
    rows = _sink_rows(services, sinks, stops)
    return Solution(sinks, figures, rows, list(scores), np.zeros_like(sinks))


def _least_delay_s(days: Days, allowed: np.ndarray, longest_s: Sequence[np.ndarray]) -> int:
    """Return the longest delay with every allowed stop a sink.

    `longest_s` has each trace's under some of those stops. More stops can only shorten that, so a
    trace counts only while it is above the longest found so far. A day's worst traces go first,
    since they rule out most of the others.
    """
    least_s = 0
    for nth, own_s in enumerate(longest_s):
        worst_first = np.argsort(-own_s)
        for some in np.split(worst_first, [WORST_TRACES_FIRST]):
            which = np.sort(some[own_s[some] > least_s])
            if len(which):
                least_s = max(least_s, scoring.max_delay_s(days.part(nth, which=which), allowed))
    return least_s


@dataclass(frozen=True)
class _Service:
    """Each sink's buses on a day, and the longest delay if it alone failed."""

    buses: list[np.ndarray]
    failed_s: np.ndarray

    @classmethod
    def of(cls, few: Traces, sinks: np.ndarray) -> "_Service":
        failed_s = np.maximum(greedy.removal_delays_s(few, sinks), scoring.max_delay_s(few, sinks))
        return cls(scoring.buses_served(few, sinks), failed_s)


def _sink_rows(days: Sequence[_Service], sinks: np.ndarray, stops: pl.DataFrame) -> pl.DataFrame:
    buses: list[set[str]] = [set() for _ in range(sinks.sum())]
    failed_s = np.zeros(len(buses), np.int64)
    for day in days:
        for known, more in zip(buses, day.buses, strict=True):
            known.update(more)
        failed_s = np.maximum(failed_s, day.failed_s)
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
