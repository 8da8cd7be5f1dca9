"""Which kind of goal some options ask for. Nothing else needs to know the kinds apart."""

from typing import Any

from pipeline.errors import SinkdriftError
from pipeline.selection.goals.delay import DelayBudget, MaxDelay, OnTime
from pipeline.selection.goals.delivery import DeliverShare, DeliveryBudget, DeliveryGoal, Moves
from pipeline.selection.goals.goal import Goal, flag
from pipeline.settings import GOALS, OPTION_REMEDY, Scenario, Settings, validated

# The first kind whose naming options are all given is the one meant.
KINDS: tuple[type[Goal], ...] = (Moves, DeliverShare, DeliveryBudget, DelayBudget, OnTime, MaxDelay)


def of_options(given: dict[str, Any]) -> Goal:
    """Return the goal that a question's options ask for, or refuse those that do not go with it."""
    if len(named := [flag(option) for option in reversed(GOALS) if option in given]) > 1:
        raise SinkdriftError(f"{named[0]} and {named[1]} are two goals. Give one, not both.")
    kind = _kind_of(given)
    for option, value in given.items():
        if not kind.takes(option, value) and any(other.takes(option, value) for other in KINDS):
            raise SinkdriftError(kind.why_not(option))
    return _made(kind, given)


def of_scenario(scenario: Scenario | dict[str, Any]) -> Goal:
    """Return the goal of a scenario, as the settings or a day's record have it."""
    given = {key: value for key, value in dict(scenario).items() if value is not None}
    return _made(_kind_of(given), given)


def of_standing_set(settings: Settings) -> DeliveryGoal:
    goal = of_scenario(settings.standing_scenario)
    assert isinstance(goal, DeliveryGoal)
    return goal


def searching(scenarios: dict[str, Scenario]) -> int:
    """Count the scenarios whose exact search shares the day's time."""
    return sum(each.exact and of_scenario(each).bounds_every_delay for each in scenarios.values())


def _kind_of(given: dict[str, Any]) -> type[Goal]:
    return next(kind for kind in KINDS if given.keys() >= set(kind.named_by))


def _made(kind: type[Goal], given: dict[str, Any]) -> Goal:
    own = {option: value for option, value in given.items() if option in kind.model_fields}
    return validated(kind, own, OPTION_REMEDY)
