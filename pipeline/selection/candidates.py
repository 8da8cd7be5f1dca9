"""The stops that a selector may choose from, whatever it chooses them for."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Candidates:
    """Each array has a value for every stop."""

    allowed: np.ndarray
    required: np.ndarray
    costs: np.ndarray

    @staticmethod
    def all_alike(stop_count: int) -> "Candidates":
        """Return stops of which all are allowed, none is required, and each costs 1."""
        return Candidates(
            np.ones(stop_count, bool), np.zeros(stop_count, bool), np.ones(stop_count)
        )

    @property
    def has_costs(self) -> bool:
        return bool(np.any(self.costs != 1))

    def cost(self, sinks: np.ndarray) -> float:
        """Return the total cost of these sinks."""
        return float(self.costs[sinks].sum())
