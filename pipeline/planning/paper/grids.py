"""The experiment of the paper's Figure 5: greedy against optimum on small sampled grids."""

from bisect import bisect_left
from dataclasses import dataclass
from functools import cache
from itertools import pairwise

import numpy as np

from pipeline.config.settings import Exact
from pipeline.selection.delay import exact, greedy
from pipeline.selection.delay.problem import DelayProblem
from pipeline.selection.traces import Traces, from_paths

# The paper does not say how it scales paths to a grid. Here the longest goes once around it.
LONGEST_PATH_SIDES = 4
SOLVER_LIMITS = Exact(max_nodes=200)


@dataclass(frozen=True)
class Gap:
    """The greedy's delay over the optimum's, less one, after so many removals."""

    removed: int
    datasets: int
    mean: float
    half_interval: float
    worst: float
    unproven: int


def sampled(real: Traces, stops: int, buses: int, rng: np.random.Generator) -> Traces:
    """Return random traces on a grid of stops.

    The lengths and the delays are drawn from real traces, and the stops are drawn evenly.
    """
    lengths = np.diff(real.starts)
    paths = []
    for length in rng.choice(lengths, buses):
        size = max(2, round(length / lengths.max() * min(stops, LONGEST_PATH_SIDES * stops**0.5)))
        moments = rng.choice(np.flatnonzero(np.diff(real.trace_of) == 0), size - 1)
        times = np.concatenate([[0], np.cumsum(real.t[moments + 1] - real.t[moments])])
        path = rng.choice(stops, size, replace=False)
        paths.append({int(t): [int(stop)] for t, stop in zip(times, path, strict=True)})
    return from_paths(stops, paths)


def experiment(real: Traces, stops: int, buses: int, datasets: int, seed: int) -> list[Gap]:
    """Return the greedy method's mean gaps to the optimum on random grids, with 95% intervals."""
    gaps: dict[int, list[tuple[float, bool]]] = {}
    for n in range(datasets):
        traces = sampled(real, stops, buses, np.random.default_rng([seed, stops, n]))
        for removed, gap in _gaps(traces).items():
            gaps.setdefault(removed, []).append(gap)
    return [_summary(removed, each) for removed, each in sorted(gaps.items()) if len(each) > 1]


def _summary(removed: int, results: list[tuple[float, bool]]) -> Gap:
    from scipy import stats  # It takes a second to import, which most commands should not pay.

    gaps, proven = zip(*results, strict=True)
    half_interval = float(stats.t.ppf(0.975, len(gaps) - 1) * stats.sem(gaps))
    return Gap(
        removed, len(gaps), float(np.mean(gaps)), half_interval, max(gaps), proven.count(False)
    )


def _gaps(traces: Traces) -> dict[int, tuple[float, bool]]:
    """Return, by the number of stops removed, the gap and whether its optimum is proven."""
    curve = greedy.curve(DelayProblem.of([traces], "pinned", budget=traces.stop_count))
    # An optimal delay is the time between two moments of a trace.
    times = [traces.t[first:after] for first, after in pairwise(traces.starts)]
    delays = np.unique(np.concatenate([np.subtract.outer(t, t).ravel() for t in times]))
    delays = delays[delays >= curve.delays_s[0]].tolist()

    @cache  # Every budget bisects the same delays, so most answers are asked for many times.
    def fewest(limit_s: int) -> tuple[int, float]:
        problem = DelayProblem.of([traces], "pinned", max_delay_s=limit_s)
        best = exact.select(problem, SOLVER_LIMITS, curve)
        return int(best.sinks.sum()), best.lower_bound or 0

    def gap(budget: int) -> tuple[float, bool]:
        greedy_s = int(curve.delays_s[max(0, curve.sink_counts[0] - budget)])
        at = bisect_left(delays, True, key=lambda s: s >= greedy_s or fewest(s)[0] <= budget)
        proven = at == 0 or fewest(delays[at - 1])[1] > budget
        return greedy_s / delays[at] - 1, proven

    budgets = range(curve.sink_counts[-1], traces.stop_count + 1)
    return {traces.stop_count - budget: gap(budget) for budget in budgets}
