"""A set of sinks that knows what each stop would win, as sinks come and go."""

from abc import ABC, abstractmethod
from typing import Literal

import numpy as np

from pipeline.selection.delivery.layout import Layout

# What is kept up to date. Each level includes those before it, and makes a change more expensive.
Tracking = Literal["delivered", "gains", "swaps"]


class Cover(ABC):
    """A set of sinks on a layout, with what it delivers and what each change would win or lose.

    A search makes thousands of small changes. So `toggle` updates only the pieces that the stop
    delivers, and the stops that share them, and never scores the whole set again.

    Amounts are seconds of data. Days that are held out are scored, but win a stop nothing.
    """

    gains: np.ndarray  # What each stop would win. A sink wins nothing.
    least_gain_s: float = 0  # A swap, or a further point on the curve, must win more than this.

    def __init__(self, layout: Layout, tracking: Tracking, held_out: np.ndarray | None) -> None:
        self.layout = layout
        self.trained = np.ones(len(layout.gathered_s), bool) if held_out is None else ~held_out
        self.sinks = np.zeros(len(layout.allowed), bool)
        self.delivered_s = layout.free_s.astype(float)  # By day and line.
        self._level = ("delivered", "gains", "swaps").index(tracking)
        self._counts = self._groups(None)

    @property
    def gathered_by_line(self) -> np.ndarray:
        return self.layout.gathered_s[self.trained].sum(axis=0)

    @property
    def delivered_by_line(self) -> np.ndarray:
        return self.delivered_s[self.trained].sum(axis=0)

    def become(self, sinks: np.ndarray) -> "Cover":
        """Change to this set. Adding comes first, since fewer pieces then change hands."""
        for stop in (*np.flatnonzero(sinks & ~self.sinks), *np.flatnonzero(self.sinks & ~sinks)):
            self.toggle(int(stop))
        return self

    def delivered_along(self, order: np.ndarray) -> np.ndarray:
        """Add these stops. Return the data delivered before the first, and after each."""
        delivered_s = [self.delivered_s.sum()]
        for stop in order:
            self.toggle(int(stop))
            delivered_s.append(self.delivered_s.sum())
        return np.array(delivered_s)

    @abstractmethod
    def toggle(self, stop: int) -> None:
        """Make the stop a sink, or take its sink away."""

    @abstractmethod
    def gains_on(self, lines: np.ndarray | None = None) -> np.ndarray:
        """Return what each stop would win on these lines, from the data that is still late."""

    @abstractmethod
    def losses(self, sinks: np.ndarray) -> np.ndarray:
        """Return what each of these sinks alone delivers."""

    @abstractmethod
    def losses_by_line(self, sink: int) -> np.ndarray:
        """Return what this sink alone delivers of each line."""

    @abstractmethod
    def exchanges(self, sinks: np.ndarray) -> np.ndarray:
        """Return, for each of these sinks and each stop, what putting it there instead wins."""

    @abstractmethod
    def best_exchange(
        self, sinks: np.ndarray, costs: np.ndarray, spare: float = 0
    ) -> tuple[int, int] | None:
        """Return one of these sinks and a stop to put in its place, if that exchange wins.

        The stop costs at most `spare` more than the sink.
        """

    def taken_over(self, sinks: np.ndarray) -> np.ndarray:
        """Return, for each of these sinks, how much of what it alone delivers each stop would."""
        return self.exchanges(sinks) - self.gains + self.losses(sinks)[:, None]

    def _barred(self, sinks: np.ndarray, costs: np.ndarray, spare: float) -> np.ndarray:
        """Return, for each of these sinks, the stops that cannot take its place."""
        return (costs[sinks, None] + spare < costs) | self.sinks

    def _groups(self, lines: np.ndarray | None) -> np.ndarray:
        """Return, for each line on each day, whether it is trained on and among these lines."""
        lines = np.ones(len(self.layout.line_names), bool) if lines is None else lines
        return np.outer(self.trained, lines).reshape(-1)


def cover_of(
    layout: Layout, tracking: Tracking = "swaps", held_out: np.ndarray | None = None
) -> Cover:
    """Return the cover that fits a layout's radio, without any sink."""
    from pipeline.selection.delivery.chance_cover import ChanceCover  # Both import this module.
    from pipeline.selection.delivery.sure_cover import SureCover

    kind = SureCover if layout.is_sure else ChanceCover
    return kind(layout, tracking, held_out)
