"""What every kind of goal has in common: what it is given, and what it must be able to do."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np
import polars as pl

from pipeline import words
from pipeline.config.settings import Exact
from pipeline.radio import Radio
from pipeline.selection.candidates import Candidates
from pipeline.selection.delay.hitting import Deadline
from pipeline.selection.goals.solutions import SelectionFigures, Solution
from pipeline.selection.traces import Traces


@dataclass(frozen=True)
class Task:
    """What a goal chooses from. Masks and costs are over `stops`, which are of one edition."""

    days: Sequence[Traces]
    stops: pl.DataFrame
    radio: Radio  # Where it follows the legs, the days hold its passes.
    limits: Exact
    candidates: Candidates
    installed: np.ndarray
    tiers: dict[str, int] = field(default_factory=dict)

    @classmethod
    def unconstrained(
        cls, days: Sequence[Traces], stops: pl.DataFrame, radio: Radio, limits: Exact
    ) -> "Task":
        """Return a task in which every stop is allowed and costs 1, and none is installed."""
        count = stops.height
        return cls(days, stops, radio, limits, Candidates.all_alike(count), np.zeros(count, bool))


@dataclass(frozen=True)
class DailyChoice:
    curve: pl.DataFrame  # Rows of the `curves` table.
    by_method: dict[str, Solution]


@dataclass(frozen=True, kw_only=True)
class Goal(ABC):
    """A goal chooses a set, judges a score and describes itself.

    Its fields are named after the options that it uses, and are filled from them.
    """

    # Whether it promises every delay. If not, it is about a share, which lets it rank its sinks,
    # leave flawed days out of a plan, and predict later days.
    bounds_every_delay: ClassVar[bool]
    # Whether an empty list of stops only warns.
    takes_empty_lists: ClassVar[bool] = False
    # The title of the installed sinks that a plan does not need.
    removable_title: ClassVar[str] = "Could go"

    @property
    @abstractmethod
    def delivery_limit_s(self) -> int:
        """The limit that the delivered share is measured against."""

    @property
    @abstractmethod
    def ends_rule(self) -> str:
        """The rule that its sets keep at a trace's ends."""

    @abstractmethod
    def choose(self, task: Task, method: str) -> Solution:
        """Return a set for the goal with its scores, or raise if no set can meet it."""

    @abstractmethod
    def choose_daily(
        self, task: Task, methods: Sequence[str], deadline: Callable[[], Deadline]
    ) -> DailyChoice:
        """Return the whole curve and a set by each method. Each search asks for its deadline."""

    def excess(self) -> pl.Expr:
        """Return how far a row of sink_count, budget, max_delay_s and share misses the goal."""
        return pl.col("sink_count") - pl.col("budget")

    @abstractmethod
    def in_words(self, figures: SelectionFigures) -> str:
        """Say what was asked for."""

    @abstractmethod
    def estimate_note(self, day_count: int, unseen_share: float | None) -> str | None:
        """Say why a plan's estimate for later days is missing or weak, or falls short."""

    def bound_in_words(self, lower_bound: float, *, has_costs: bool) -> str:
        """Say what a search that was not finished has proven."""
        return f"{'cost' if has_costs else 'number of sinks'} is {lower_bound:,g} or more"

    def optimum_in_words(self, *, has_installed: bool) -> str:
        """Say what a proof of optimality means."""
        if has_installed:
            return "It is proven that no set which keeps all the installed sinks does better."
        return "No set does better: this is a proven optimum."

    def changes_in_words(self, additions: int, removable: int) -> str:
        """Say how a plan differs from the installed set."""
        return (
            f"Against the installed set, that is {words.counted(additions, 'addition')}, and "
            f"{words.counted(removable, 'sink')} can go."
        )
