"""A question about the maximum delay, as its selectors take it, and their answer."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pipeline.errors import ImpossibleGoalError
from pipeline.selection import scoring
from pipeline.selection.candidates import Candidates
from pipeline.selection.scoring import LateGaps
from pipeline.selection.traces import Traces


@dataclass(frozen=True)
class DelayProblem(Candidates):
    """`days` is read one day at a time, so it may load them as they are asked for."""

    days: Sequence[Traces]
    ends: str
    max_delay_s: int | None = None
    budget: int | None = None
    tiers: dict[str, int] = field(default_factory=dict)

    @classmethod
    def of(
        cls,
        days: Sequence[Traces],
        ends: str,
        among: Candidates | None = None,
        *,
        max_delay_s: int | None = None,
        budget: int | None = None,
        tiers: dict[str, int] | None = None,
    ) -> "DelayProblem":
        """Return the problem for these days.

        Pinned stops become required ones, and only visited or required stops are allowed.
        """
        among = among or Candidates.all_alike(days[0].stop_count)
        required = among.required.copy()
        useful = among.required.copy()
        all_count = True
        for traces in days:
            useful |= traces.visited
            all_count &= traces.lines.all_count
            if ends == "pinned":
                required |= traces.pinned
        clash = int((required & ~among.allowed).sum())
        if clash:
            raise ImpossibleGoalError(
                f"{clash:,} forbidden stops are also pinned. Allow them, or use --ends open, "
                "which pins none."
            )
        if ends != "open" and not all_count:
            days = _Flushable(days) if len(days) > 1 else [_Flushable(days)[0]]
        allowed = useful & among.allowed
        return cls(allowed, required, among.costs, days, ends, max_delay_s, budget, tiers or {})

    def limits_s(self, traces: Traces, limit_s: int) -> np.ndarray:
        """Return each trace's limit, which is that of its bus's tier, or else the common one."""
        return np.array([self.tiers.get(bus, limit_s) for bus in traces.buses], np.int64)

    def must_flush(self, traces: Traces) -> np.ndarray:
        """Return the ends that need a sink in range. A pinned one has that already."""
        return np.empty(0, np.int64) if self.ends == "open" else traces.closed_ends

    def late(self, traces: Traces, sinks: np.ndarray, limit_s: int) -> LateGaps:
        """Return the delays that these sinks leave over the limit, or over their bus's tier's."""
        return scoring.late_gaps(traces, sinks, self.limits_s(traces, limit_s))

    def unflushed(self, traces: Traces, sinks: np.ndarray) -> np.ndarray:
        """Return the ends that need a sink in range, and have none."""
        ends = self.must_flush(traces)
        return ends[traces.parts(ends, ends, closed=True).sinks_in_range(sinks) == 0]

    def delay_s(self, sinks: np.ndarray) -> int:
        """Return the longest delay with these sinks, on any of the days."""
        return max(scoring.max_delay_s(traces, sinks) for traces in self.days)

    def least_delay_s(self) -> int:
        """Return the delay with every stop a sink. Raise if no set meets the ends or the goal."""
        least_delay_s = 0
        too_long = dict[str, int]()  # By bus, its longest delay over its limit.
        for traces in self.days:
            stuck = self.unflushed(traces, self.allowed)
            if len(stuck):
                raise ImpossibleGoalError(
                    f"Bus {traces.buses[traces.trace_of[stuck[0]]]} ends a trace where every stop "
                    "is forbidden. Allow one of them, or use --ends open."
                )
            own_s = scoring.max_delay_s(traces, self.allowed)
            least_delay_s = max(least_delay_s, own_s)
            if self.max_delay_s is None or own_s <= min([self.max_delay_s, *self.tiers.values()]):
                continue
            late = self.late(traces, self.allowed, self.max_delay_s)
            buses = traces.buses[traces.trace_of[late.since]]
            for bus, delay_s in zip(buses.tolist(), late.seconds.tolist(), strict=True):
                too_long[bus] = max(too_long.get(bus, 0), delay_s)
        if too_long:
            raise self._out_of_reach(too_long)
        return least_delay_s

    def _out_of_reach(self, too_long: dict[str, int]) -> ImpossibleGoalError:
        bus = max(too_long, key=lambda each: (too_long[each], each))
        remedies = []
        common = [delay_s for each, delay_s in too_long.items() if each not in self.tiers]
        if common:
            remedies.append(f"--max-delay {max(common)}")
        tiered = [delay_s for each, delay_s in too_long.items() if each in self.tiers]
        if tiered:
            remedies.append(f"tiers of {max(tiered)} or more")
        return ImpossibleGoalError(
            f"No selection can reach {self.tiers.get(bus, self.max_delay_s):,} s: with every stop "
            f"a sink, bus {bus} still waits {too_long[bus]:,} s. Use {' and '.join(remedies)}, or "
            "a tighter --filter."
        )

    def budget_too_small(self, least: int, hint: str = "") -> ImpossibleGoalError:
        """Return the error that says how many sinks are needed at least, and why."""
        if self.ends == "open":
            why = "the required and installed stops"
            other_ways = ""
        else:
            why = f"the {self.ends} ends and the required stops"
            other_ways = (
                " With --within, the goal is the most data for the budget, and a trace's ends need "
                "no sinks."
            )
        return ImpossibleGoalError(
            f"A budget of {self.budget:,} is too small: {why} take {least:,} sinks. "
            f"Use --budget {least}{hint}.{other_ways}"
        )


class _Flushable(Sequence[Traces]):
    """Days on which only some lines count, made ready for an ends rule as they are read."""

    def __init__(self, days: Sequence[Traces]) -> None:
        self._days = days

    def __len__(self) -> int:
        return len(self._days)

    def __getitem__(self, index: Any) -> Any:
        return self._days[index].with_late_stops_at_the_end()


@dataclass(frozen=True)
class BoundedSet:
    """A set of sinks, and how near the optimum it is known to be."""

    sinks: np.ndarray
    lower_bound: float | None = None
    proven_optimal: bool | None = None
    timed_out: bool = False
