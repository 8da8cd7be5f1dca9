"""Which class of goal some options ask for. Nothing else needs to know the classes apart."""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any

from pipeline.config.options import GoalKind
from pipeline.config.scenario import Scenario
from pipeline.config.settings import Settings
from pipeline.selection.goals.delay import DelayBudget, MaxDelay, OnTime
from pipeline.selection.goals.delivery import (
    DeliverShare,
    DeliveryBudget,
    DeliveryGoal,
    Moves,
    Spend,
)
from pipeline.selection.goals.goal import Goal

CLASSES: dict[GoalKind, type[Goal]] = {
    GoalKind.MOVES: Moves,
    GoalKind.SPEND: Spend,
    GoalKind.DELIVER: DeliverShare,
    GoalKind.DELIVERY_BUDGET: DeliveryBudget,
    GoalKind.DELAY_BUDGET: DelayBudget,
    GoalKind.ON_TIME: OnTime,
    GoalKind.MAX_DELAY: MaxDelay,
}


def of_options(given: Mapping[str, Any]) -> Goal:
    """Return the goal that checked options ask for. It gets those that are its fields."""
    kind = CLASSES[GoalKind.of(given)]
    return kind(**{each.name: given[each.name] for each in fields(kind) if each.name in given})


def of_scenario(scenario: Scenario | dict[str, Any]) -> Goal:
    """Return the goal of a scenario, as the settings or a day's record have it."""
    return of_options({key: value for key, value in dict(scenario).items() if value is not None})


def of_standing_set(settings: Settings) -> DeliveryGoal:
    """Return the goal that the standing set and the rolling plan are chosen for."""
    goal = of_scenario(settings.standing_scenario)
    assert isinstance(goal, DeliveryGoal)
    return goal


def searching(scenarios: dict[str, Scenario]) -> int:
    """Count the scenarios whose exact search shares the day's time."""
    return sum(each.exact and of_scenario(each).bounds_every_delay for each in scenarios.values())
