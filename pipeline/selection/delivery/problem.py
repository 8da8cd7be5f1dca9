"""A question about the delivered share, as its selector takes it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pipeline.selection.candidates import Candidates

# A line has a floor if it gathers this much on an average day.
FLOOR_FROM_S = 10 * 3600
ROUNDING = 1e-6  # What adding up costs with decimals can leave behind.


@dataclass(frozen=True)
class DeliveryProblem(Candidates):
    """With a `budget` of sinks or a sum to `spend`, it asks for the largest share.

    Without either, it asks for the cheapest set that delivers `share`.
    """

    within_s: int
    share: float | None = None
    budget: int | None = None
    spend: float | None = None
    each_line: float | None = None
    floored_lines: frozenset[str] = frozenset()
    movable: np.ndarray | None = None  # Installed sinks, of which at most `moves` may go.
    moves: int = 0
    dead: np.ndarray | None = None  # Those of them that go before any other.

    @classmethod
    def of(cls, among: Candidates, within_s: int, **asked: Any) -> "DeliveryProblem":
        """Return the problem of choosing among these candidates."""
        return cls(among.allowed, among.required, among.costs, within_s, **asked)

    @property
    def in_place(self) -> np.ndarray:
        """The sinks that every search starts with."""
        return self.required if self.movable is None else self.required | self.movable

    @property
    def limit(self) -> float | None:
        """The most that the `prices` of a set may add up to, if there is such a limit."""
        return self.spend if self.budget is None else self.budget

    @property
    def prices(self) -> np.ndarray:
        """What each stop counts for in the search. A budget counts sinks, whatever they cost."""
        return self.costs if self.budget is None else np.ones(len(self.costs))

    def is_over_budget(self, sinks: np.ndarray) -> bool:
        return self.limit is not None and self.prices[sinks].sum() > self.limit + ROUNDING


def needed_s(share: float, gathered_s: np.ndarray | int) -> np.ndarray:
    """Return the fewest whole seconds that make up the share."""
    return np.ceil(share * np.asarray(gathered_s) - 1e-6).astype(np.int64)
