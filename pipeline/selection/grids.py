"""The experiment of the paper's Figure 5: greedy against optimum on small sampled grids."""

from dataclasses import dataclass

import numpy as np
from scipy import stats

from pipeline.selection import exact, greedy
from pipeline.selection.problem import Problem
from pipeline.selection.traces import Traces, from_paths
from pipeline.settings import Exact


@dataclass(frozen=True)
class Gap:
    """The greedy's delay over the optimum's, less one, after so many removals."""

    removed: int
    datasets: int
    mean: float
    half_interval: float
    worst: float


def sampled(real: Traces, stops: int, buses: int, rng: np.random.Generator) -> Traces:
    """Path lengths and delays come from real traces; the stops of a path are drawn evenly."""
    lengths = np.diff(real.starts)
    paths = []
    for length in rng.choice(lengths, buses):
        size = max(2, round(length / lengths.max() * stops))
        moments = rng.choice(np.flatnonzero(np.diff(real.trace_of) == 0), size - 1)
        times = np.concatenate([[0], np.cumsum(real.t[moments + 1] - real.t[moments])])
        path = rng.choice(stops, size, replace=False)
        paths.append({int(t): [int(stop)] for t, stop in zip(times, path, strict=True)})
    return from_paths(stops, paths)


def experiment(real: Traces, stops: int, buses: int, datasets: int, seed: int) -> list[Gap]:
    """Mean gaps with their 95% intervals."""
    gaps: dict[int, list[float]] = {}
    for n in range(datasets):
        traces = sampled(real, stops, buses, np.random.default_rng([seed, stops, n]))
        for removed, gap in _gaps(traces).items():
            gaps.setdefault(removed, []).append(gap)
    return [
        Gap(
            removed,
            len(each),
            float(np.mean(each)),
            float(stats.t.ppf(0.975, len(each) - 1) * stats.sem(each)),
            max(each),
        )
        for removed, each in sorted(gaps.items())
        if len(each) > 1
    ]


def _gaps(traces: Traces) -> dict[int, float]:
    curve = greedy.curve(Problem.of([traces], "pinned", budget=traces.stop_count))
    gaps = {}
    for budget in range(curve.sink_counts[-1], traces.stop_count + 1):
        problem = Problem.of([traces], "pinned", budget=budget)
        greedy_s = problem.delay_s(greedy.select(problem, curve).sinks)
        best_s = problem.delay_s(exact.select(problem, Exact(), curve).sinks)
        gaps[traces.stop_count - budget] = greedy_s / best_s - 1
    return gaps
