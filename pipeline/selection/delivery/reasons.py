"""Why each sink is there: the order of building, the whole curve, and what a failure costs.

The order is the chosen sinks, each time the one that wins the most. The curve does the same among
all stops. A sink's substitute is the stop that delivers the most in its place.
"""

from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace

import numpy as np

from pipeline import progress
from pipeline.selection.delivery.cover import Cover, cover_of
from pipeline.selection.delivery.layout import Layout
from pipeline.selection.delivery.problem import DeliveryProblem
from pipeline.selection.delivery.sampling import SampledDays
from pipeline.selection.delivery.search import adding
from pipeline.selection.traces import mask

# A line depends on a sink if it would lose so much of its own data without it.
DEPENDS_FROM = 0.01
# Under a radio, so many of each sink's best substitutes on the sample are tried on all the traces.
LIKELY_SUBSTITUTES = 3


@dataclass(frozen=True)
class Reason:
    stop: int
    delivered_share: float  # With this sink and those built before it.
    share_lost_if_failed: float
    dependent_lines: list[str]  # The one that loses the largest part first.
    substitute: int | None
    share_lost_with_substitute: float | None


@dataclass(frozen=True)
class Explanation:
    reasons: list[Reason]  # In the order of building.
    curve_counts: np.ndarray
    curve_shares: np.ndarray


@dataclass(frozen=True)
class _Sums:
    """Seconds of data on some traces. Rows are for the sinks in their order."""

    curve_s: np.ndarray
    so_far_s: np.ndarray
    exchanges: np.ndarray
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
            cover.exchanges(order),
            Counter(_by_name(layout, cover.gathered_by_line)),
            [Counter(_by_name(layout, cover.losses_by_line(sink))) for sink in order],
        )

    def __add__(self, other: "_Sums") -> "_Sums":
        return _Sums(
            self.curve_s + other.curve_s,
            self.so_far_s + other.so_far_s,
            self.exchanges + other.exchanges,
            self.gathered + other.gathered,
            [own + more for own, more in zip(self.lost, other.lost, strict=True)],
        )


def _likely_substitutes(exchanges: np.ndarray, others: np.ndarray) -> np.ndarray:
    best_first = np.argsort(np.where(others, -exchanges, np.inf), axis=1, kind="stable")
    return mask(len(others), best_first[:, :LIKELY_SUBSTITUTES].ravel()) & others


def explain(sampled: SampledDays, problem: DeliveryProblem, sinks: np.ndarray) -> Explanation:
    """Order on the sample, and measure on all the traces."""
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
                _likely_substitutes(sums.exchanges, are_tried) | mask(len(sinks), curve) & ~sinks
            )

        def measured(layout: Layout) -> _Sums:
            along_curve_s = cover_of(layout, "delivered").delivered_along(curve)
            cover = cover_of(layout)
            return _Sums.of(cover, order, cover.delivered_along(order), along_curve_s)

        sums = sampled.summed(measured, sinks | are_tried, "Finding each sink's reasons")
    gathered = sums.gathered
    lost = sums.lost
    exchanges = sums.exchanges
    so_far_s = sums.so_far_s
    total_s = max(gathered.total(), 1)
    others = np.flatnonzero(are_tried)
    reasons = []
    for rank, (sink, counter) in enumerate(zip(order, lost, strict=True)):
        parts = {line: seconds / gathered[line] for line, seconds in counter.items()}
        lines = sorted((n for n in parts if parts[n] > DEPENDS_FROM), key=lambda n: (-parts[n], n))
        best = int(others[exchanges[rank, others].argmax()]) if len(others) else None
        if best is not None and exchanges[rank, best] <= 1e-6 - counter.total():
            best = None  # No other stop makes up for any of it.
        reasons.append(
            Reason(
                int(sink),
                float(so_far_s[rank + 1]) / total_s,
                counter.total() / total_s,
                lines,
                best,
                None if best is None else 0 - float(exchanges[rank, best]) / total_s,
            )
        )
    start = int(problem.required.sum())
    return Explanation(reasons, np.arange(start, len(curve) + 1), sums.curve_s[start:] / total_s)


def _ordered(
    cover: Cover, problem: DeliveryProblem, stages: list[np.ndarray], at_least: int, *, whole: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Add each stage's stops by what they win. Return their order, and the data delivered along it.

    Unless `whole`, those of the last stage that win nothing are left out, and so are those
    that win next to nothing once there are `at_least` stops.
    """
    order = []
    delivered_s = [cover.delivered_s.sum()]
    costs = problem.costs if problem.budget is None else np.ones(len(problem.costs))
    for stage in stages:
        for stop in adding(cover, stage, costs):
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
