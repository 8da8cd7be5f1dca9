"""A question about the delivered share, as its selector takes it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pipeline.selection.candidates import Candidates

# A line has a floor if it gathers so much on an average day.
FLOOR_FROM_S = 10 * 3600


@dataclass(frozen=True)
class DeliveryProblem(Candidates):
    """With a budget it asks for the largest share; without, for the cheapest set with `share`."""

    within_s: int
    share: float | None = None
    budget: int | None = None
    each_line: float | None = None
    floored_lines: frozenset[str] = frozenset()
    movable: np.ndarray | None = None  # Installed sinks, of which at most `moves` may go.
    moves: int = 0

    @classmethod
    def of(cls, among: Candidates, within_s: int, **asked: Any) -> "DeliveryProblem":
        return cls(among.allowed, among.required, among.costs, within_s, **asked)

    @property
    def in_place(self) -> np.ndarray:
        """The sinks that every search starts with."""
        return self.required if self.movable is None else self.required | self.movable

    def is_over_budget(self, sinks: np.ndarray) -> bool:
        return self.budget is not None and bool(sinks.sum() > self.budget)


def needed_s(share: float, gathered_s: np.ndarray | int) -> np.ndarray:
    """Return the fewest whole seconds that make up the share."""
    return np.ceil(share * np.asarray(gathered_s) - 1e-6).astype(np.int64)
