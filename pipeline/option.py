"""What an option's declaration holds, and how given options are checked against theirs.

The declarations are in `options`. Their texts name other options in braces, as in "needs
{sinks}". That is spelled as a flag for a question, and as a key for a scenario.
"""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from enum import Enum, StrEnum
from functools import cache
from typing import Any, get_args, get_type_hints

from pydantic import TypeAdapter, ValidationError

from pipeline.errors import SinkdriftError
from pipeline.progress import log


class Group(StrEnum):
    """The headings of a command's help, in their order."""

    GOAL = "The goal (give one)"
    VISITS = "What counts as a visit"
    OTHER = "Options"
    DELIVERY = "Delivery"
    CONSTRAINTS = "Constraints"
    DATA = "Which data counts"
    OUTPUT = "Output"
    SEARCH = "The search"
    DELAYS = "The paper's delay goals"


class GoalKind(Enum):
    """The kinds of goal, each with the options that ask for it. The first that fits is meant."""

    # The values are text, since Python 3.11.2 loses an empty tuple as the value of a member.
    MOVES = "moves"
    DELIVER = "deliver"
    DELIVERY_BUDGET = "budget within_s"
    DELAY_BUDGET = "budget"
    ON_TIME = "on_time"
    MAX_DELAY = ""

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> "GoalKind":
        return next(kind for kind in cls if given.keys() >= set(kind.options))

    @property
    def options(self) -> list[str]:
        """The keywords of the options that ask for it."""
        return self.value.split()

    @property
    def is_for_a_share(self) -> bool:
        """Whether it is about the delivered share, and not about delays."""
        return self in (GoalKind.MOVES, GoalKind.DELIVER, GoalKind.DELIVERY_BUDGET)


@dataclass(frozen=True)
class Asked:
    """The options that were given, by keyword, each with its checked value."""

    given: Mapping[str, Any]
    is_scenario: bool = False

    @property
    def goal(self) -> GoalKind:
        return GoalKind.of(self.given)

    def spelled(self, text: str, this: str = "") -> str:
        """Return a text with the options in its braces named as the user knows them.

        {this} is the option that the text is about, {goal} the goal, and {exact} the exact method.
        """
        name_of = str if self.is_scenario else flag
        special = {
            "this": name_of(this),
            "goal": " with ".join(map(name_of, self.goal.options)),
            "exact": "exact = true" if self.is_scenario else "--method exact",
        }
        return re.sub(r"\{(\w+)\}", lambda name: special.get(name[1], name_of(name[1])), text)


@dataclass(frozen=True)
class Rule:
    """When an option does not apply, and a sentence that says why."""

    when: Callable[[Asked], bool]
    why: str


class Refused(Rule):
    """The question is not answered."""


class NoEffect(Rule):
    """The question is answered with a warning, since a release has accepted the option."""


class InScenario(Enum):
    """What a scenario's key of the option's name is about."""

    SCOPE = "which data counts"
    GOAL = "what is asked for"


@dataclass(frozen=True)
class Option:
    """One option of a question. Its keyword is the name that it is declared under."""

    metavar: str | None  # None for a switch.
    help: str
    group: Group
    checked_as: Any = None  # A type from `value_types`. A list is checked when it is read.
    default: Any = None
    rules: tuple[Rule, ...] = ()  # The first that holds decides.
    in_scenario: InScenario | None = None
    example: Any = None  # For the settings page, where a scenario's key has no default.
    takes_none: bool = False  # Whether None is a value of its own, and not "left out".

    def with_rules(self, *rules: Rule) -> "Option":
        return replace(self, rules=rules)


def flag(keyword: str) -> str:
    """Return an option's name on the command line, which is its keyword without the unit."""
    return "--" + keyword.removesuffix("_s").removesuffix("_m").replace("_", "-")


@cache
def declared(keywords: type) -> dict[str, Option]:
    """Return the options of one of the classes in `options`, by keyword."""
    hints = get_type_hints(keywords, include_extras=True)
    return {keyword: get_args(hint)[1] for keyword, hint in hints.items()}


def checked(passed: Mapping[str, Any], keywords: type) -> dict[str, Any]:
    """Return the options that were given, with their checked values, or refuse them."""
    known = declared(keywords)
    given = {}
    for keyword, value in passed.items():
        if keyword not in known:
            raise TypeError(
                f"There is no keyword {keyword!r}. The keywords are {', '.join(known)}."
            )
        option = known[keyword]
        is_left_out = value is False or (value is None and not option.takes_none)
        if not is_left_out:
            given[keyword] = _checked_value(keyword, option, value)
    asked = Asked(given)
    for refusal in objections(asked, keywords, Refused):
        raise SinkdriftError(refusal)
    for reason in objections(asked, keywords, NoEffect):
        log.warning(f"Warning: {reason}")
    return given


def objections(asked: Asked, keywords: type, kind: type[Rule]) -> list[str]:
    """Return a message for each given option whose deciding rule is of this kind."""
    options = {name: each for name, each in declared(keywords).items() if name in asked.given}
    found = []
    goals = [name for name, each in options.items() if each.group is Group.GOAL]
    if kind is Refused and len(goals) > 1:
        two_goals = f"{{{goals[0]}}} and {{{goals[1]}}} are two goals. Give one, not both."
        found.append(asked.spelled(two_goals))
    for keyword, option in options.items():
        rule = next((rule for rule in option.rules if rule.when(asked)), None)
        if isinstance(rule, kind):
            opening = "{this} has no effect:" if kind is NoEffect else "{this}"
            found.append(asked.spelled(f"{opening} {rule.why}", keyword))
    return found


def warn_of_no_effect(flag: str, why: str) -> None:
    """Warn of an option that is declared by its command alone."""
    log.warning(f"Warning: {flag} has no effect: {why}")


def _checked_value(keyword: str, option: Option, value: Any) -> Any:
    if option.checked_as is None:
        return value
    try:
        return TypeAdapter(option.checked_as).validate_python(value)
    except ValidationError as error:
        why = error.errors()[0]["msg"].removeprefix("Value error, ").replace("Input ", "it ")
        raise SinkdriftError(f"{flag(keyword)} {value}: {why}.") from None
