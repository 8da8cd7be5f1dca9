"""What the answers of `select` and `plan` share."""

from typing import Any

from pipeline.planning import answers, worse_radios
from pipeline.planning.day_range import DayReader
from pipeline.planning.question import Question
from pipeline.planning.stop_lists import PlacedSinks
from pipeline.selection import sizing
from pipeline.selection.goals.goal import Task
from pipeline.selection.goals.solutions import Solution


def shared_fields(
    question: Question,
    task: Task,
    reader: DayReader,
    solution: Solution,
    contact_s: float | None = None,
) -> dict[str, Any]:
    """Return the arguments that make the `Chosen` part of an answer."""
    home = question.home
    goal = question.goal
    fields = vars(solution.figures).copy()
    if not goal.bounds_every_delay:
        gateways = PlacedSinks(solution.mask, task.radio)
        fields |= worse_radios.fields(reader, lambda _: gateways, goal.delivery_limit_s)
    sinks = solution.sinks
    if "costs" in question.options:
        costs = task.candidates.costs[sinks["stop"].to_numpy()]
        sinks = sinks.with_columns(cost=costs, total_cost=costs.cumsum())
    return (
        fields
        | reader.what_counts()
        | {
            "sinks": sinks.drop("stop", "site_id", "valid_from", strict=False),
            "model": question.scope.model,
            "worst_lines": answers.worst_lines(solution.by_day),
            "lines": answers.every_line(solution.by_day),
            "sizing": sizing.needs(home.settings.sizing, solution.figures.max_delay_s, contact_s),
            "origin": home.origin,
            "asked": goal,
            "goal": goal.in_words(solution.figures),
            "ends": goal.ends_rule,
            "method": question.method,
            "cost": task.candidates.cost(solution.mask),
            "curve": solution.curve,
        }
    )
