"""Why each sink is there: the order of building, the whole curve, and what a failure costs.

The order is the chosen sinks, each time the one that wins the most. The curve does the same among
all stops. A sink's substitute is the stop that delivers the most in its place.
"""

from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np

from pipeline.selection.delivery.cover import Cover
from pipeline.selection.delivery.covers import cover_of
from pipeline.selection.delivery.layout import Layout
from pipeline.selection.delivery.problem import DeliveryProblem
from pipeline.selection.delivery.sampling import SampledDays
from pipeline.selection.delivery.search import adding

# A line depends on a sink if it would lose so much of its own data without it.
DEPENDS_FROM = 0.01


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


def explain(sampled: SampledDays, problem: DeliveryProblem, sinks: np.ndarray) -> Explanation:
    """Order on the sample, and measure on all the traces."""
    built = problem.in_place & sinks
    cover = cover_of(sampled.sample, "gains")
    curve, curve_s = _ordered(
        cover, problem, [problem.required, problem.allowed], sinks.sum(), whole=False
    )
    cover = cover_of(sampled.sample)
    order, so_far_s = _ordered(cover, problem, [built, sinks], sinks.sum(), whole=True)
    if sampled.is_sampled:
        curve_s[:] = 0
        so_far_s[:] = 0
        del cover
    gathered: Counter[str] = Counter()
    lost: list[Counter[str]] = [Counter() for _ in order]
    exchanges = np.zeros((len(order), len(sinks)))
    for layout in sampled.batches():
        if sampled.is_sampled:
            with ThreadPoolExecutor(1) as other:
                along_curve = other.submit(_delivered_along, cover_of(layout, "delivered"), curve)
                cover = cover_of(layout)
                so_far_s += _delivered_along(cover, order)
            curve_s += along_curve.result()
        exchanges += cover.exchanges(order)
        gathered.update(_by_name(layout, cover.gathered_by_line))
        for counter, sink in zip(lost, order, strict=True):
            counter.update(_by_name(layout, cover.losses_by_line(sink)))
        del cover, layout  # Or they would be held while the next batch is laid out.
    total_s = max(gathered.total(), 1)
    others = np.flatnonzero(problem.allowed & ~sinks)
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
    return Explanation(reasons, np.arange(start, len(curve) + 1), curve_s[start:] / total_s)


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


def _delivered_along(cover: Cover, order: np.ndarray) -> np.ndarray:
    delivered_s = [cover.delivered_s.sum()]
    for stop in order:
        cover.toggle(int(stop))
        delivered_s.append(cover.delivered_s.sum())
    return np.array(delivered_s)


def _by_name(layout: Layout, seconds: np.ndarray) -> dict[str, float]:
    return {layout.line_names[line]: float(seconds[line]) for line in np.flatnonzero(seconds)}
