"""One hitting set, solved by HiGHS."""

import time
from dataclasses import dataclass

import highspy
import numpy as np

from pipeline.selection.problem import DelayProblem
from pipeline.selection.traces import offsets_of
from pipeline.settings import Exact

TOLERANCE = 1e-6


@dataclass(frozen=True)
class Deadline:
    """The daily job's limits on the clock, which several searches can share."""

    at: float  # By `time.monotonic`.
    stall_s: float  # A search ends when a round takes so long and has not raised the bound.

    @classmethod
    def part_of_day(cls, limits: Exact, parts: int) -> "Deadline":
        return cls(time.monotonic() + limits.day_limit_s / parts, limits.stall_s)


class SolverBudget:
    """What a search may still spend. Rounds and nodes repeat exactly; the clock does not."""

    def __init__(self, limits: Exact, deadline: Deadline | None = None) -> None:
        self.nodes, self.rounds_left = limits.max_nodes, limits.max_rounds
        deadline = deadline or Deadline(np.inf, np.inf)
        self._deadline = min(time.monotonic() + limits.time_limit_s, deadline.at)
        self.round_s = deadline.stall_s
        self.timed_out = False

    @property
    def seconds_left(self) -> float:
        return max(0.0, self._deadline - time.monotonic())

    def next_round(self) -> bool:
        self.timed_out |= self.seconds_left == 0
        self.rounds_left -= 1
        return self.rounds_left >= 0 and not self.timed_out


@dataclass(frozen=True)
class Solved:
    """`bound` holds for the whole problem, of which the rows are a part."""

    sinks: np.ndarray | None
    bound: float
    cut_short: bool = False


def solve(
    problem: DelayProblem, rows: list[np.ndarray], budget: SolverBudget, at_most: int | None = None
) -> Solved:
    """The cheapest set that holds the required stops and hits every row."""
    fixed = problem.cost(problem.required)
    if not rows:
        return Solved(problem.required, fixed)
    free, index = np.unique(np.concatenate(rows), return_inverse=True)
    costs, size = problem.costs[free], len(free)
    columns = np.arange(size, dtype=np.int32)
    highs = new_solver()
    highs.setOptionValue("mip_max_nodes", budget.nodes)
    highs.setOptionValue("time_limit", min(budget.seconds_left, budget.round_s))
    highs.addVars(size, np.zeros(size), np.ones(size))
    highs.changeColsCost(size, columns, costs)
    highs.changeColsIntegrality(size, columns, np.ones(size, np.uint8))
    starts = offsets_of([len(row) for row in rows])[:-1].astype(np.int32)
    lower, upper = np.ones(len(rows)), np.full(len(rows), highspy.kHighsInf)
    highs.addRows(
        len(rows), lower, upper, len(index), starts, index.astype(np.int32), np.ones(len(index))
    )
    if at_most is not None:
        highs.addRow(0, at_most - problem.required.sum(), size, columns, np.ones(size))
    highs.run()
    cut_short = highs.getModelStatus() == highspy.HighsModelStatus.kTimeLimit
    info = highs.getInfo()
    bound = max(0.0, info.mip_dual_bound) if np.isfinite(info.mip_dual_bound) else 0.0
    if np.all(costs == np.round(costs)):
        bound = np.ceil(bound - 0.01)  # A whole optimum, with room for the solver's rounding.
    if info.primal_solution_status != highspy.kSolutionStatusFeasible:
        return Solved(None, fixed + bound, cut_short)
    sinks = problem.required.copy()
    sinks[free[np.array(highs.getSolution().col_value) > 0.5]] = True
    optimal = highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
    return Solved(sinks, problem.cost(sinks) if optimal else fixed + bound, cut_short)


def new_solver() -> highspy.Highs:
    highs = highspy.Highs()
    for option, value in {"output_flag": False, "threads": 1, "mip_rel_gap": 0.0}.items():
        highs.setOptionValue(option, value)
    return highs
