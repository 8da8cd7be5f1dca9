"""What `select` and `plan` share: from a question and its traces to a chosen set."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import polars as pl

from pipeline.errors import ImpossibleGoalError
from pipeline.goals import solutions
from pipeline.goals.solutions import Solution
from pipeline.planning import answers
from pipeline.planning.constraints import Constraints
from pipeline.planning.question import Question, goal_in_words
from pipeline.selection import sizing
from pipeline.selection.delivery.goal import Goal
from pipeline.selection.delivery.selector import Selector
from pipeline.selection.problem import Problem
from pipeline.selection.traces import Traces


@dataclass(frozen=True)
class Chooser:
    question: Question
    days: Sequence[Traces]
    stops: pl.DataFrame
    constraints: Constraints

    def problem(self, also_required: np.ndarray | bool = False) -> Problem:
        """Return the question as a delay goal."""
        scenario, given = self.question.scenario, self.constraints
        return Problem.of(
            self.days,
            scenario.ends,
            max_delay_s=scenario.max_delay_s,
            budget=scenario.budget,
            required=given.required | also_required,
            forbidden=given.forbidden,
            costs=given.costs,
            tiers=given.tiers,
        )

    def goal(self, also_required: np.ndarray | bool = False) -> Goal:
        """Return the question as a delivery goal."""
        scenario, given = self.question.scenario, self.constraints
        required = given.required | also_required
        if clash := int((required & given.forbidden).sum()):
            raise ImpossibleGoalError(
                f"{clash:,} forbidden stops are also required or installed. Take them off one list."
            )
        plain = Goal.of(scenario, len(required))
        return replace(plain, allowed=~given.forbidden, required=required, costs=given.costs)

    def delivery_solution(self, selector: Selector, sinks: np.ndarray) -> Solution:
        solution = solutions.for_delivery(selector, sinks, self.stops)
        return (
            solutions.with_bound(solution, selector)
            if self.question.method == "exact"
            else solution
        )

    def shared_fields(self, solution: Solution, contact_s: float | None = None) -> dict[str, Any]:
        """Return the arguments that make the `Chosen` part of an answer."""
        home, scenario, curve = self.question.home, self.question.scenario, solution.curve
        return vars(solution.figures) | {
            "sinks": solution.sinks.drop("stop", "site_id", "valid_from", strict=False),
            "model": scenario.model,
            "worst_lines": answers.worst_lines(solution.by_day),
            "sizing": sizing.needs(home.settings.sizing, solution.figures.max_delay_s, contact_s),
            "simulated": home.simulated,
            "goal": goal_in_words(scenario),
            "ends": "open" if scenario.has_delivery_goal else scenario.ends,
            "method": self.question.method,
            "cost": float(self.constraints.costs[solution.mask].sum()),
            "curve": None if curve is None else [answers.CurvePoint(*row) for row in curve.rows()],
        }
