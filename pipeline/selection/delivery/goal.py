"""What a delivery question asks for."""

from dataclasses import dataclass

import numpy as np

from pipeline.settings import Scenario

# A line has a floor if it gathers so much on an average day.
FLOOR_FROM_S = 10 * 3600


@dataclass(frozen=True)
class Goal:
    """With a budget it asks for the largest share; without, for the cheapest set with `share`."""

    within_s: int
    allowed: np.ndarray
    required: np.ndarray
    costs: np.ndarray
    share: float | None = None
    budget: int | None = None
    each_line: float | None = None
    floored_lines: frozenset[str] = frozenset()
    movable: np.ndarray | None = None  # Installed sinks, of which at most `moves` may go.
    moves: int = 0

    @classmethod
    def of(cls, scenario: Scenario, stops: int) -> "Goal":
        """Return a scenario's goal, under which every stop is allowed and costs the same."""
        free = np.ones(stops, bool), np.zeros(stops, bool), np.ones(stops)
        return cls(
            scenario.delivery_limit_s, *free, scenario.deliver, scenario.budget, scenario.each_line
        )

    @property
    def has_costs(self) -> bool:
        return bool(np.any(self.costs != 1))


def needed_s(share: float, gathered_s: np.ndarray | int) -> np.ndarray:
    """Return the fewest whole seconds that make up the share."""
    return np.ceil(share * np.asarray(gathered_s) - 1e-6).astype(np.int64)
