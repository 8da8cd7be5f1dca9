"""Why each sink is there: the order of building, the whole curve, and what a failure costs.

The order is the chosen sinks, each time the one that wins the most. The curve does the same among
all stops. A sink's substitute is the stop that takes over the most of what only that sink delivers.
"""

from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace

import numpy as np

from pipeline import progress
from pipeline.selection.delivery.chance_cover import ROUNDING_S
from pipeline.selection.delivery.cover import Cover, cover_of
from pipeline.selection.delivery.layout import Layout
from pipeline.selection.delivery.problem import DeliveryProblem
from pipeline.selection.delivery.sampling import SampledDays
from pipeline.selection.delivery.search import adding
from pipeline.selection.traces import mask

# A line depends on a sink if it would lose this much of its own data without it.
DEPENDS_FROM = 0.01
# Under a radio, so many of each sink's best substitutes on the sample are tried on all the traces.
LIKELY_SUBSTITUTES = 3
LEAST_TAKEN_OVER = 0.5
# Among the stops that take over this nearly the most, the cheapest is named, and then the nearest.
AS_GOOD_WITHIN = 1e-4


@dataclass(frozen=True)
class Reason:
    stop: int
    delivered_share: float  # With this sink and those built before it.
    share_lost_if_failed: float
    dependent_lines: list[str]  # The one that loses the largest part first.
    substitute: int | None = None
    share_lost_with_substitute: float | None = None
    substitute_share: float | None = None  # The part of the sink's own data that it takes over.
    substitute_distance_m: float | None = None


@dataclass(frozen=True)
class Explanation:
    reasons: list[Reason]  # In the order of building.
    curve_counts: np.ndarray
    curve_shares: np.ndarray
    curve_costs: np.ndarray


@dataclass(frozen=True)
class _Sums:
    """Seconds of data on some traces. Rows are for the sinks in their order."""

    curve_s: np.ndarray
    so_far_s: np.ndarray
    taken_over: np.ndarray
    gains: np.ndarray
    gathered: Counter[str]
    lost: list[Counter[str]]

    @classmethod
    def of(
        cls, cover: Cover, order: np.ndarray, so_far_s: np.ndarray, curve_s: np.ndarray
    ) -> "_Sums":
        layout = cover.layout
        return cls(
            curve_s,
            so_far_s,
            cover.taken_over(order),
            cover.gains.copy(),
            Counter(_by_name(layout, cover.gathered_by_line)),
            [Counter(_by_name(layout, cover.losses_by_line(sink))) for sink in order],
        )

    def __add__(self, other: "_Sums") -> "_Sums":
        return _Sums(
            self.curve_s + other.curve_s,
            self.so_far_s + other.so_far_s,
            self.taken_over + other.taken_over,
            self.gains + other.gains,
            self.gathered + other.gathered,
            [own + more for own, more in zip(self.lost, other.lost, strict=True)],
        )


def _likely_substitutes(taken_over: np.ndarray, others: np.ndarray) -> np.ndarray:
    best_first = np.argsort(np.where(others, -taken_over, np.inf), axis=1, kind="stable")
    return mask(len(others), best_first[:, :LIKELY_SUBSTITUTES].ravel()) & others


def explain(
    sampled: SampledDays, problem: DeliveryProblem, sinks: np.ndarray, places_m: np.ndarray
) -> Explanation:
    """Return each sink's reasons, and the curve. `places_m` has each stop's position on a plane.

    The orders are found on the sample, and the figures are measured on all the traces.
    """
    built = problem.in_place & sinks
    on_the_sample = cover_of(sampled.sample)
    with ThreadPoolExecutor(1) as other, progress.working("Ordering the sinks"):
        stages = [problem.required, problem.allowed]
        curving = other.submit(
            _ordered, cover_of(sampled.sample, "gains"), problem, stages, sinks.sum(), whole=False
        )
        order, so_far_s = _ordered(on_the_sample, problem, [built, sinks], sinks.sum(), whole=True)
        sums = _Sums.of(on_the_sample, order, so_far_s, curve_s=np.empty(0))
        del on_the_sample
        curve, curve_s = curving.result()  # It takes the longest, so it is waited for last.
        sums = replace(sums, curve_s=curve_s)
    are_tried = problem.allowed & ~sinks
    if sampled.is_sampled:
        if not sampled.sample.is_sure:
            are_tried = (
                _likely_substitutes(sums.taken_over, are_tried) | mask(len(sinks), curve) & ~sinks
            )

        def measured(layout: Layout) -> _Sums:
            along_curve_s = cover_of(layout, "delivered").delivered_along(curve)
            cover = cover_of(layout)
            return _Sums.of(cover, order, cover.delivered_along(order), along_curve_s)

        sums = sampled.summed(measured, sinks | are_tried, "Finding each sink's reasons")
    total_s = max(sums.gathered.total(), 1)
    others = np.flatnonzero(are_tried)
    reasons = []
    for rank, (sink, lost) in enumerate(zip(order, sums.lost, strict=True)):
        parts = {line: seconds / sums.gathered[line] for line, seconds in lost.items()}
        lines = sorted((n for n in parts if parts[n] > DEPENDS_FROM), key=lambda n: (-parts[n], n))
        lost_s = lost.total()
        reason = Reason(
            int(sink), float(sums.so_far_s[rank + 1]) / total_s, lost_s / total_s, lines
        )
        taken_over_s = sums.taken_over[rank, others]
        if lost_s > ROUNDING_S and taken_over_s.max(initial=0) >= LEAST_TAKEN_OVER * lost_s:
            equals = others[taken_over_s >= taken_over_s.max() - AS_GOOD_WITHIN * lost_s]
            away_m = np.hypot(*(places_m[equals] - places_m[sink]).T)
            best = np.lexsort((away_m, problem.costs[equals]))[0]
            taken_s = float(sums.taken_over[rank, equals[best]])
            reason = replace(
                reason,
                substitute=int(equals[best]),
                share_lost_with_substitute=(lost_s - taken_s - float(sums.gains[equals[best]]))
                / total_s,
                substitute_share=min(taken_s / lost_s, 1),
                substitute_distance_m=float(away_m[best].round()),
            )
        reasons.append(reason)
    start = int(problem.required.sum())
    counts = np.arange(start, len(curve) + 1)
    costs = np.append(0, problem.costs[curve].cumsum())
    return Explanation(reasons, counts, sums.curve_s[start:] / total_s, costs[start:])


def _ordered(
    cover: Cover, problem: DeliveryProblem, stages: list[np.ndarray], at_least: int, *, whole: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Add each stage's stops by what they win. Return their order, and the data delivered along it.

    Unless `whole`, those of the last stage that win nothing are left out, and so are those
    that win next to nothing once there are `at_least` stops.
    """
    order = []
    delivered_s = [cover.delivered_s.sum()]
    for stage in stages:
        for stop in adding(cover, stage, problem.prices):
            order.append(stop)
            delivered_s.append(cover.delivered_s.sum())
            if len(order) >= at_least and delivered_s[-1] - delivered_s[-2] <= cover.least_gain_s:
                break
        if whole or stage is not stages[-1]:
            useless = np.flatnonzero(stage & ~cover.sinks).tolist()
            order += useless
            delivered_s += delivered_s[-1:] * len(useless)
            cover.become(cover.sinks | stage)
    return np.array(order, np.int64), np.array(delivered_s)


def _by_name(layout: Layout, seconds: np.ndarray) -> dict[str, float]:
    return {layout.line_names[line]: float(seconds[line]) for line in np.flatnonzero(seconds)}
