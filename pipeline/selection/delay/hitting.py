"""One hitting set: guessed by a local search, and bounded or solved by HiGHS."""

import time
from dataclasses import dataclass

import highspy
import numpy as np

from pipeline.config.settings import Exact
from pipeline.selection.delay import dominance, local_search
from pipeline.selection.delay.problem import DelayProblem
from pipeline.selection.traces import mask, offsets_of

TOLERANCE = 1e-6
# Fresh starts pay where the solver is slow, which is where the relaxation takes parts of many
# stops. On very many rows they do not: a search would have to be lucky all over the city at once.
FRESH_STARTS = 32
FROM_SPLIT_STOPS = 50
UP_TO_ROWS = 600


@dataclass(frozen=True)
class Deadline:
    """The daily job's limits on the clock, which several searches can share."""

    at: float  # By `time.monotonic`.
    stall_s: float  # What the solver may spend on one round, while a proof is far off.

    @classmethod
    def part_of_day(cls, limits: Exact, parts: int) -> "Deadline":
        """Return the deadline of one search, if so many searches share the day's time."""
        return cls(time.monotonic() + limits.day_limit_s / parts, limits.stall_s)


class SolverBudget:
    """What a search may still spend. Rounds and nodes repeat exactly; the clock does not."""

    def __init__(self, limits: Exact, deadline: Deadline | None = None) -> None:
        self.nodes = limits.max_nodes
        self.rounds_left = limits.max_rounds
        deadline = deadline or Deadline(np.inf, np.inf)
        self._deadline = min(time.monotonic() + limits.time_limit_s, deadline.at)
        self.round_s = deadline.stall_s
        self.timed_out = False

    @property
    def seconds_left(self) -> float:
        return max(0.0, self._deadline - time.monotonic())

    def next_round(self) -> bool:
        """Count one more round, and return whether the limits allow it."""
        self.timed_out |= self.seconds_left == 0
        self.rounds_left -= 1
        return self.rounds_left >= 0 and not self.timed_out


@dataclass(frozen=True)
class Solved:
    """`bound` holds for the whole problem, of which the rows are a part."""

    sinks: np.ndarray | None
    bound: float
    cut_short: bool


@dataclass(frozen=True)
class Size:
    """No valid set is smaller than `least`, and none larger than `most` is wanted."""

    least: int = 0
    most: float = np.inf


ANY_SIZE = Size()


class HittingSet:
    """The cheapest stops that hit the rows known so far: guessed, bounded or solved.

    It works on the stops that no other stop can stand in for. `guess` is a local search,
    `relaxed_bound` solves the linear relaxation, and `solve` the integer program.

    Sets and costs that go in and out are the problem's, with its required stops.
    """

    def __init__(
        self, problem: DelayProblem, rows: list[np.ndarray], size: Size, liking: np.ndarray
    ) -> None:
        """Set up the problem for these rows.

        Of stops that are alike in them, keep the most liked.
        """
        self._problem = problem
        self._size = size
        self._fixed = problem.cost(problem.required)
        listed = np.concatenate(rows)
        offsets = offsets_of([len(row) for row in rows])
        is_met = mask(len(problem.costs), listed)
        self._met = np.flatnonzero(is_met)
        columns = _numbers(is_met)[listed]
        own_liking = liking[self._met].astype(float)
        stand_in = dominance.stand_ins(offsets, columns, problem.costs[self._met], own_liking)
        is_kept = stand_in == np.arange(len(stand_in))
        self._stops = self._met[is_kept]
        self._stand_in = _numbers(is_kept)[stand_in]
        self._columns = self._stand_in[columns[is_kept[columns]]]
        self._offsets = offsets_of(is_kept[columns])[offsets]
        self._costs = problem.costs[self._stops]
        self._has_whole_costs = bool(np.all(problem.costs == np.round(problem.costs)))
        self._split_stops = 0  # Known once the relaxation has been solved.

    def guess(self, start: np.ndarray, enough: float, steps_a_row: int) -> np.ndarray:
        """Return a cheap set that hits every row. The search ends early at a cost of `enough`."""
        chosen = mask(len(self._stops), self._stand_in[start[self._met]])
        patience = steps_a_row * len(self._offsets)
        return self._sinks(
            local_search.improve(
                self._offsets, self._columns, self._costs, chosen, enough - self._fixed, patience
            )
        )

    def fresh_guess(self, bar: float, steps_a_row: int) -> np.ndarray | None:
        """Return a set within the bar from one of several searches that start empty, or None."""
        rows = len(self._offsets) - 1
        if self._split_stops < FROM_SPLIT_STOPS or rows > UP_TO_ROWS:
            return None
        patience = steps_a_row * rows
        empty = np.zeros(len(self._stops), bool)
        for attempt in range(FRESH_STARTS):
            chosen = local_search.improve(
                self._offsets, self._columns, self._costs, empty, 0.0, patience, attempt
            )
            if self._fixed + self._costs[chosen].sum() <= bar:
                return self._sinks(chosen)
        return None

    def relaxed_bound(self, budget: SolverBudget) -> float:
        """Return a lower bound on the cost, from a solution that may take parts of stops."""
        highs = self._model(budget.seconds_left)
        highs.setOptionValue("presolve", "off")
        highs.run()
        if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            return self._fixed
        taken = np.array(highs.getSolution().col_value)
        self._split_stops = int((np.abs(taken - taken.round()) > 0.01).sum())
        return self._fixed + self._rounded_up(highs.getInfo().objective_function_value)

    def solve(self, bar: float, nodes: int, seconds: float) -> Solved:
        """Return the cheapest set that hits every row, or none if that costs more than `bar`."""
        highs = self._model(seconds)
        bar = bar - self._fixed
        above = np.floor(bar) + 1 if self._has_whole_costs else bar + TOLERANCE
        count = highs.getNumCol()
        highs.changeColsIntegrality(count, np.arange(count, dtype=np.int32), np.ones(count, "u1"))
        highs.setOptionValue("mip_max_nodes", nodes)
        highs.setOptionValue("objective_bound", above - 0.5 if self._has_whole_costs else above)
        # Where stops cost nearly the same, the local search finds good sets sooner than these.
        if self._costs.max() <= 1.1 * self._costs.min():
            highs.setOptionValue("mip_heuristic_effort", 0.0)
            for heuristic in ("feasibility_jump", "rens", "rins", "root_reduced_cost"):
                highs.setOptionValue(f"mip_heuristic_run_{heuristic}", False)
        highs.run()
        status = highs.getModelStatus()
        info = highs.getInfo()
        bound = self._rounded_up(info.mip_dual_bound) if np.isfinite(info.mip_dual_bound) else 0.0
        sinks = None
        cost = np.inf
        if info.primal_solution_status == highspy.kSolutionStatusFeasible:
            values = np.round(highs.getSolution().col_value)
            cost = values @ highs.getLp().col_cost_
            if cost <= bar:
                sinks = self.guess(self._sinks(values[: len(self._stops)] > 0), np.inf, 0)
        if status in (highspy.HighsModelStatus.kOptimal, highspy.HighsModelStatus.kInfeasible):
            bound = cost
        cut_short = status == highspy.HighsModelStatus.kTimeLimit
        return Solved(sinks, self._fixed + min(bound, above), cut_short)

    def _model(self, seconds: float) -> highspy.Highs:
        count = len(self._stops)
        rows = len(self._offsets) - 1
        entries = len(self._columns)
        highs = new_solver()
        every = np.arange(count, dtype=np.int32)
        highs.setOptionValue("time_limit", seconds)
        highs.addVars(count, np.zeros(count), np.ones(count))
        highs.changeColsCost(count, every, self._costs)
        lower = np.ones(rows)
        upper = np.full(rows, highspy.kHighsInf)
        starts = self._offsets[:-1].astype(np.int32)
        highs.addRows(rows, lower, upper, entries, starts, self._columns, np.ones(entries))
        if self._size != ANY_SIZE:
            required = int(self._problem.required.sum())
            least = self._size.least - required
            most = self._size.most - required
            highs.addRow(least, most, count, every, np.ones(count))
            # Stops that these rows do not need yet can make up the least size, at the least cost.
            cheapest = self._problem.costs.min()
            highs.addCol(cheapest, 0, max(least, 0), 1, np.array([rows], np.int32), np.ones(1))
        return highs

    def _rounded_up(self, bound: float) -> float:
        """Return a bound rounded up if all costs are whole, with room for the solver's own
        rounding.
        """
        return max(0.0, np.ceil(bound - 0.01) if self._has_whole_costs else bound)

    def _sinks(self, chosen: np.ndarray) -> np.ndarray:
        sinks = self._problem.required.copy()
        sinks[self._stops[chosen]] = True
        return sinks


def _numbers(is_remaining: np.ndarray) -> np.ndarray:
    """Return each kept item's place among those that are kept."""
    return (np.cumsum(is_remaining) - 1).astype(np.int32)


def new_solver() -> highspy.Highs:
    """Return a HiGHS solver that is silent, uses one thread, and stops only at the optimum."""
    highs = highspy.Highs()
    for option, value in {"output_flag": False, "threads": 1, "mip_rel_gap": 0.0}.items():
        highs.setOptionValue(option, value)
    return highs
