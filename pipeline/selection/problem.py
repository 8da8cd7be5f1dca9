"""A question for a selector, and its answer."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from pipeline.errors import ImpossibleGoalError
from pipeline.selection import scoring
from pipeline.selection.scoring import LateGaps
from pipeline.selection.traces import Traces


@dataclass(frozen=True)
class Problem:
    """`days` is read one day at a time, so it may load them as they are asked for."""

    days: Sequence[Traces]
    ends: str
    required: np.ndarray
    allowed: np.ndarray
    costs: np.ndarray
    max_delay_s: int | None = None
    budget: int | None = None
    tiers: dict[str, int] = field(default_factory=dict)

    @classmethod
    def of(
        cls,
        days: Sequence[Traces],
        ends: str,
        *,
        max_delay_s: int | None = None,
        budget: int | None = None,
        required: np.ndarray | None = None,
        forbidden: np.ndarray | None = None,
        costs: np.ndarray | None = None,
        tiers: dict[str, int] | None = None,
    ) -> "Problem":
        """Pinned stops become required ones; only visited or required stops are allowed."""
        size = days[0].stop_count
        required = np.zeros(size, bool) if required is None else required.copy()
        allowed = required.copy()
        for traces in days:
            allowed |= traces.visited
            if ends == "pinned":
                required |= traces.pinned
        if forbidden is not None:
            if clash := int((required & forbidden).sum()):
                raise ImpossibleGoalError(
                    f"{clash:,} forbidden stops are also required, installed or pinned. Allow "
                    "them, or use --ends flush, which pins none."
                )
            allowed &= ~forbidden
        costs = np.ones(size) if costs is None else costs
        return cls(days, ends, required, allowed, costs, max_delay_s, budget, tiers or {})

    def limits_s(self, traces: Traces, limit_s: int) -> np.ndarray:
        """Per trace: its bus's tier's limit, or else the common one."""
        return np.array([self.tiers.get(bus, limit_s) for bus in traces.buses], np.int64)

    def must_flush(self, traces: Traces) -> np.ndarray:
        return traces.closed_ends if self.ends == "flush" else np.empty(0, np.int64)

    def late(self, traces: Traces, sinks: np.ndarray, limit_s: int) -> LateGaps:
        """Return the delays that these sinks leave over the limit, or over their bus's tier's."""
        return scoring.late_gaps(traces, sinks, self.limits_s(traces, limit_s))

    def unflushed(self, traces: Traces, sinks: np.ndarray) -> np.ndarray:
        """The ends that need a sink in range, and have none."""
        ends = self.must_flush(traces)
        return ends[traces.sinks_in_range(sinks)[ends] == 0] if len(ends) else ends

    def delay_s(self, sinks: np.ndarray) -> int:
        return max(scoring.max_delay_s(traces, sinks) for traces in self.days)

    def cost(self, sinks: np.ndarray) -> float:
        return float(self.costs[sinks].sum())

    def floor_s(self) -> int:
        """The floor. Raises if the ends rule or the delay goal is out of any set's reach."""
        floor_s, worst = 0, (0, "", 0)
        for traces in self.days:
            if len(stuck := self.unflushed(traces, self.allowed)):
                raise ImpossibleGoalError(
                    f"Bus {traces.buses[traces.trace_of[stuck[0]]]} ends a trace where every stop "
                    "is forbidden. Allow one of them, or use --ends open."
                )
            floor_s = max(floor_s, own_s := scoring.max_delay_s(traces, self.allowed))
            if self.max_delay_s is None or own_s <= min([self.max_delay_s, *self.tiers.values()]):
                continue
            if len((late := self.late(traces, self.allowed, self.max_delay_s)).seconds):
                at = late.seconds.argmax()
                bus = traces.buses[traces.trace_of[late.since[at]]]
                worst = max(worst, (int(late.seconds[at]), bus, int(late.limits_s[at])))
        delay_s, bus, limit_s = worst
        if delay_s:
            remedy = (
                f"Give its tier {delay_s}" if bus in self.tiers else f"Use --max-delay {delay_s}"
            )
            raise ImpossibleGoalError(
                f"No selection can reach {limit_s:,} s: with every stop a sink, bus {bus} still "
                f"waits {delay_s:,} s. {remedy}, or a tighter --filter."
            )
        return floor_s


@dataclass(frozen=True)
class Selection:
    sinks: np.ndarray
    lower_bound: float | None = None
    proven_optimal: bool | None = None
    timed_out: bool = False


def budget_too_small(problem: Problem, least: int, hint: str = "") -> ImpossibleGoalError:
    return ImpossibleGoalError(
        f"A budget of {problem.budget:,} is too small: the {problem.ends} ends and required stops "
        f"take {least:,} sinks. Use --budget {least}{hint}, or --ends open. "
        "For the most data that this budget can deliver, add --within 1800."
    )
