"""The paper's integer program (equations 7 to 13), as an independent check on small cases.

It has a variable per pair of *visits*, where the paper has one per pair of stops, because buses
return to a stop. It shares no code with the hitting set.
"""

from itertools import combinations, pairwise

import highspy
import numpy as np

from pipeline.selection.traces import Traces


def solve(
    traces: Traces, ends: str, *, budget: int | None = None, max_delay_s: int | None = None
) -> np.ndarray | None:
    """Return the sinks with the least delay for a budget, or the fewest sinks for a delay.

    Return None if no set meets the goal.
    """
    highs = highspy.Highs()
    highs.silent()
    highs.setOptionValue("mip_rel_gap", 0.0)
    highs.setOptionValue("threads", 1)
    x = [highs.addBinary() for _ in range(traces.stop_count)]
    longest = highs.addIntegral(ub=highspy.kHighsInf if max_delay_s is None else max_delay_s)
    for first, after in pairwise(traces.starts):
        _add_path(highs, traces, range(first, after), x, longest)
    if ends == "pinned":  # Equation 12.
        for stop in np.flatnonzero(traces.pinned):
            highs.addConstr(x[stop] == 1)
    if ends == "flush":
        for moment in traces.closed_ends:
            highs.addConstr(highs.qsum(x[stop] for stop in traces.stops_at(moment)) >= 1)
    if budget is None:
        highs.minimize(highs.qsum(x))
    else:
        highs.addConstr(highs.qsum(x) <= budget)  # Equation 8.
        highs.minimize(longest)  # Equation 7.
    if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
        return None
    return np.array(highs.vals(x)) > 0.5


def _add_path(
    highs: highspy.Highs, traces: Traces, visits: range, x: list, longest: object
) -> None:
    """Add the constraints of one bus's path, in which y[p, q] says that q is the next delivery
    after p.
    """
    y = {pair: highs.addBinary() for pair in combinations(visits, 2)}
    for p in visits:
        delivers = 1
        if p not in (visits[0], visits[-1]):
            delivers = highs.addBinary()
            highs.addConstr(delivers <= highs.qsum(x[stop] for stop in traces.stops_at(p)))
        later = range(p + 1, visits.stop)
        if later:
            highs.addConstr(highs.qsum(y[p, q] for q in later) == delivers)  # Equation 9.
            waits = highs.qsum(int(traces.t[q] - traces.t[p]) * y[p, q] for q in later)
            highs.addConstr(waits <= longest)  # Equation 11.
        earlier = range(visits.start, p)
        if earlier:
            highs.addConstr(highs.qsum(y[q, p] for q in earlier) == delivers)  # Equation 10.
