"""Each option of a question, declared once, and how given options are checked.

A line in one of the classes below is at once a keyword of the Python function, typed for an editor;
a flag of the command, with its help; and, with `in_scenario`, a key of a scenario.

An option's texts name other options in braces, as in "needs {sinks}". That is spelled as a flag
for a question, and as a key for a scenario.
"""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from enum import Enum, StrEnum
from functools import cache
from pathlib import Path
from typing import Annotated, Any, TypedDict, get_args, get_type_hints

from pydantic import TypeAdapter, ValidationError

from pipeline.config import value_types as types
from pipeline.config.value_types import Listing
from pipeline.days import DAY_S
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
    SPEND = "spend"
    DELIVER = "deliver"
    DELIVERY_BUDGET = "budget within_s"
    DELAY_BUDGET = "budget"
    ON_TIME = "on_time"
    MAX_DELAY = ""

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> "GoalKind":
        """Return the kind of goal that these options ask for."""
        return next(kind for kind in cls if given.keys() >= set(kind.options))

    @property
    def options(self) -> list[str]:
        """The keywords of the options that ask for it."""
        return self.value.split()

    @property
    def is_for_a_share(self) -> bool:
        """Whether it is about the delivered share, and not about delays."""
        return self in (GoalKind.MOVES, GoalKind.SPEND, GoalKind.DELIVER, GoalKind.DELIVERY_BUDGET)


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


class Caution(Rule):
    """The question is answered with a warning, since it may not be the one that was meant."""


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
        """Return the same option with these rules in place of its own."""
        return replace(self, rules=rules)


def flag(keyword: str) -> str:
    """Return an option's name on the command line, which is its keyword without the unit."""
    return "--" + keyword.removesuffix("_s").removesuffix("_m").replace("_", "-")


@cache
def declared(keywords: type) -> dict[str, Option]:
    """Return the options of one of the classes below, by keyword."""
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
    for reason in [*objections(asked, keywords, NoEffect), *objections(asked, keywords, Caution)]:
        log.warning(f"Warning: {reason}")
    return given


def objections(asked: Asked, keywords: type, kind: type[Rule]) -> list[str]:
    """Return a message for each given option whose deciding rule is of this kind."""
    options = {name: each for name, each in declared(keywords).items() if name in asked.given}
    messages = []
    goals = [name for name, each in options.items() if each.group is Group.GOAL]
    if kind is Refused and len(goals) > 1:
        two_goals = f"{{{goals[0]}}} and {{{goals[1]}}} are two goals. Give one, not both."
        messages.append(asked.spelled(two_goals))
    for keyword, option in options.items():
        rule = next((rule for rule in option.rules if rule.when(asked)), None)
        if isinstance(rule, kind):
            opening = "{this} has no effect:" if kind is NoEffect else "{this}"
            messages.append(asked.spelled(f"{opening} {rule.why}", keyword))
    return messages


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


Files = str | Path | Sequence[str | Path]
ShareAsWritten = float | str
RangeAsWritten = float | tuple[float, float] | str
KindsAsWritten = str | Sequence[str]

DEFAULT_LIMIT_S = 1800
DEFAULT_CELL_M = 250
RADIO_KEYS = ("range_m", "uptime")


def _with(*keywords: str) -> Callable[[Asked], bool]:
    return lambda asked: any(keyword in asked.given for keyword in keywords)


def _without(keyword: str) -> Callable[[Asked], bool]:
    return lambda asked: keyword not in asked.given


def _is_for_a_share(asked: Asked) -> bool:
    return asked.goal.is_for_a_share


def _is_for_a_delay(asked: Asked) -> bool:
    return not asked.goal.is_for_a_share


def _is_exact(asked: Asked) -> bool:
    return asked.given.get("method") == "exact"


def _has_ends_that_are_ignored(asked: Asked) -> bool:
    return _is_for_a_share(asked) and (asked.is_scenario or asked.given["ends"] == "open")


_NEEDS_A_SHARE = Refused(_is_for_a_delay, "needs {deliver}, {spend}, or {budget} with {within_s}.")
_NEEDS_A_DELAY = Refused(
    _is_for_a_share,
    "belongs to a maximum delay, and does not go with {goal}. Leave it out; {within_s} sets the "
    "time limit of a delivery goal.",
)
_NEEDS_A_LIMIT = Refused(
    lambda asked: asked.goal is GoalKind.DELAY_BUDGET,
    "needs a limit. Use {max_delay_s}, not {budget}.",
)
_HAS_NO_BOUND = Refused(
    _is_exact, "has no upper bound, so it does not go with {exact}. Leave that out."
)
_NOT_WITH_A_RADIO = Refused(
    _with(*RADIO_KEYS),
    "does not go with {range_m} or {uptime}: a radio follows each bus between its fixes by itself. "
    "Leave out {interpolate_s} and {min_contact_s}.",
)
_LIMITS_THE_EXACT_SEARCH = (
    NoEffect(_is_for_a_share, "it limits the search for a delay goal, and {goal} needs none."),
    NoEffect(lambda asked: not _is_exact(asked), "it limits only {exact}."),
)
_NEEDS_SINKS = Refused(
    _without("sinks"), "is about delivery, so it needs {sinks} FILE, the gateways."
)
_NOT_WITH_A_LIST = Refused(
    _with("buses"), "does not go with {buses}, which scores a list and chooses nothing."
)

# These are options of several questions, each of which has its own rules for them.
_RANGE = Option(
    "M|LOW-HIGH",
    "How far a gateway really reaches, such as 100-300.",
    Group.DELIVERY,
    types.Range,
    in_scenario=InScenario.SCOPE,
    example=[100, 300],
)
_UPTIME = Option(
    "SHARE",
    "The chance that a gateway works, such as 95%.",
    Group.DELIVERY,
    types.Target,
    in_scenario=InScenario.SCOPE,
    example=0.95,
)
_ENDS = Option(
    "pinned|flush|open",
    "How the start and the end of a trace count, when the goal is a maximum delay.",
    Group.DELAYS,
    Annotated[types.Ends, types.ANY_CASE],
    default="flush",
    in_scenario=InScenario.GOAL,
)


class RangeOfDays(TypedDict, total=False):
    days: Annotated[
        KindsAsWritten | None,
        Option(
            "KINDS",
            "Use only these types of day: weekday,saturday,sunday.",
            Group.DATA,
            types.KindsOfDay,
        ),
    ]


class Reported(TypedDict, total=False):
    report: Annotated[
        str | Path | None,
        Option("FILE", "Write the answer as one .html page, to send or print.", Group.OUTPUT),
    ]


class TraceOptions(TypedDict, total=False):
    """Which data a question about sinks counts, and how soon it must arrive."""

    within_s: Annotated[
        int | None,
        Option(
            "S",
            f"How soon data must arrive; by default {{max_delay_s}}, or {DEFAULT_LIMIT_S}.",
            Group.DELIVERY,
            types.Count,
            in_scenario=InScenario.GOAL,
            example=900,
        ),
    ]
    buses: Annotated[
        Listing | None,
        Option(
            "FILE",
            "Only these buses carry sensors (bus_id).",
            Group.DATA,
            in_scenario=InScenario.SCOPE,
            example=["A41001"],
        ),
    ]
    lines: Annotated[
        Listing | None,
        Option(
            "FILE",
            "Only the data of these lines counts (line).",
            Group.DATA,
            in_scenario=InScenario.SCOPE,
            example=["100", "101"],
        ),
    ]
    model: Annotated[
        types.Model,
        Option(
            "paper|service",
            "Which data counts: that of buses in service, or all that the paper counts.",
            Group.DATA,
            Annotated[types.Model, types.ANY_CASE],
            default="service",
            in_scenario=InScenario.SCOPE,
        ),
    ]
    filter_s: Annotated[
        int | str | None,
        Option(
            "S|none",
            "The maximum gap between two contacts of a trace, in seconds, or none.",
            Group.DATA,
            types.CountOrNone,
            default=1800,
            in_scenario=InScenario.SCOPE,
            takes_none=True,
        ),
    ]
    radius_m: Annotated[
        float | None,
        Option(
            "M",
            "A bus this near a stop is in contact with it. The default is in the settings.",
            Group.DATA,
            types.Radius,
        ),
    ]
    interpolate_s: Annotated[
        int | None,
        Option(
            "S",
            "Add a position every S seconds between fixes.",
            Group.DELAYS,
            types.InterpolationStep,
            rules=(_NOT_WITH_A_RADIO,),
        ),
    ]
    min_contact_s: Annotated[
        float | None,
        Option(
            "S",
            "With {interpolate_s}, ignore contacts shorter than this. The default is the time that "
            "a bus needs to unload.",
            Group.DELAYS,
            types.ContactTime,
            rules=(_NOT_WITH_A_RADIO,),
        ),
    ]


class EvaluateOptions(TraceOptions, RangeOfDays, total=False):
    range_m: Annotated[RangeAsWritten | None, _RANGE]
    uptime: Annotated[ShareAsWritten | None, _UPTIME]
    max_delay_s: Annotated[
        int | None,
        Option(
            "S",
            f"The limit of the on-time share; by default {{within_s}}, or {DEFAULT_LIMIT_S}. That "
            "share counts a trace's end as a delivery; the delivered share does not.",
            Group.DELAYS,
            types.Count,
        ),
    ]
    ends: Annotated[
        types.Ends | None,
        _ENDS.with_rules(NoEffect(_with("ends"), "it is a rule for choosing, not for scoring.")),
    ]


class SelectorOptions(TraceOptions, Reported, total=False):
    """What `select` and `plan` share."""

    deliver: Annotated[
        ShareAsWritten | None,
        Option(
            "SHARE",
            "Choose the fewest sinks that deliver this share in time, such as 99%.",
            Group.GOAL,
            types.Target,
            rules=(NoEffect(_with("moves"), "{moves} delivers the most that it can."),),
            in_scenario=InScenario.GOAL,
            example=0.99,
        ),
    ]
    budget: Annotated[
        int | None,
        Option(
            "N",
            "Choose at most this many sinks. With {within_s}, they deliver as much as possible. "
            "Without it, they give the shortest maximum delay.",
            Group.GOAL,
            types.Budget,
            in_scenario=InScenario.GOAL,
            example=200,
        ),
    ]
    spend: Annotated[
        float | None,
        Option(
            "AMOUNT",
            "Choose the sinks that deliver the most for this sum of money. Needs {costs}.",
            Group.GOAL,
            types.Amount,
            rules=(
                Refused(_without("costs"), "needs {costs} FILE, with the cost of each stop."),
                Refused(_with("moves"), "buys gateways, and does not go with {moves}."),
                _HAS_NO_BOUND,
            ),
        ),
    ]
    max_delay_s: Annotated[
        int | None,
        Option(
            "S",
            "The fewest sinks with no longer delay, which takes far more. With no goal, it is "
            f"{DEFAULT_LIMIT_S}.",
            Group.GOAL,
            types.Count,
            rules=(_NEEDS_A_DELAY,),
            in_scenario=InScenario.GOAL,
        ),
    ]
    range_m: Annotated[RangeAsWritten | None, _RANGE.with_rules(_NEEDS_A_SHARE, _HAS_NO_BOUND)]
    uptime: Annotated[ShareAsWritten | None, _UPTIME.with_rules(_NEEDS_A_SHARE, _HAS_NO_BOUND)]
    each_line: Annotated[
        ShareAsWritten | None,
        Option(
            "SHARE",
            "Deliver at least this share for every line that runs ten hours a day or more.",
            Group.CONSTRAINTS,
            types.Target,
            rules=(_NEEDS_A_SHARE,),
            in_scenario=InScenario.GOAL,
            example=0.95,
        ),
    ]
    require: Annotated[
        Listing | None, Option("FILE", "Stops that must be sinks (stop_id).", Group.CONSTRAINTS)
    ]
    forbid: Annotated[
        Listing | None, Option("FILE", "Stops that cannot be sinks (stop_id).", Group.CONSTRAINTS)
    ]
    costs: Annotated[
        Listing | None,
        Option(
            "FILE",
            "The cost of each stop (stop_id, cost). A stop that is not listed costs 1. With "
            "{spend}, it is never chosen.",
            Group.CONSTRAINTS,
            rules=(
                Caution(
                    _with("budget", "moves"),
                    "only prices the answer, since {goal} counts sinks, whatever they cost. For a "
                    "budget in money, use {spend} AMOUNT.",
                ),
            ),
        ),
    ]
    export: Annotated[
        Files | None,
        Option("FILE", "Write the sinks to a .csv, .xlsx or .geojson file.", Group.OUTPUT),
    ]
    method: Annotated[
        types.Method,
        Option(
            "greedy|exact",
            "The exact method also says how much better a set could be. For a maximum delay, it "
            "proves the optimum.",
            Group.SEARCH,
            Annotated[types.Method, types.ANY_CASE],
            default="greedy",
        ),
    ]
    max_rounds: Annotated[
        int | None,
        Option(
            "N",
            "The most rounds that the exact search for a maximum delay may take.",
            Group.SEARCH,
            types.Count,
            rules=_LIMITS_THE_EXACT_SEARCH,
        ),
    ]
    max_nodes: Annotated[
        int | None,
        Option(
            "N",
            "The most solver nodes in one round of the exact search.",
            Group.SEARCH,
            types.Count,
            rules=_LIMITS_THE_EXACT_SEARCH,
        ),
    ]
    time_limit_s: Annotated[
        float | None,
        Option(
            "S",
            "The most seconds that the exact search may take.",
            Group.SEARCH,
            types.Amount,
            rules=_LIMITS_THE_EXACT_SEARCH,
        ),
    ]
    tiers: Annotated[
        Listing | None,
        Option(
            "FILE",
            "Buses with their own limit (bus_id, max_delay_s).",
            Group.DELAYS,
            rules=(_NEEDS_A_DELAY, _NEEDS_A_LIMIT),
        ),
    ]
    ends: Annotated[
        types.Ends | None,
        _ENDS.with_rules(
            NoEffect(_has_ends_that_are_ignored, "a delivery goal has no rule for a trace's ends."),
            _NEEDS_A_DELAY,
        ),
    ]


class SelectOptions(SelectorOptions, total=False):
    lower_mean: Annotated[
        bool,
        Option(
            None,
            "After choosing the sinks, swap some to lower the mean delay.",
            Group.DELAYS,
            rules=(_NEEDS_A_DELAY,),
        ),
    ]


class PlanOptions(SelectorOptions, RangeOfDays, total=False):
    installed: Annotated[
        Listing | None,
        Option(
            "FILE",
            "The gateways that you already have. The plan adds to them, and lists those that are "
            "not needed.",
            Group.CONSTRAINTS,
        ),
    ]
    moves: Annotated[
        int | None,
        Option(
            "K",
            "With {installed}, move at most K gateways, and add none.",
            Group.CONSTRAINTS,
            types.Budget,
            rules=(
                Refused(
                    _without("installed"), "needs {installed}, the gateways that may be moved."
                ),
            ),
        ),
    ]
    on_time: Annotated[
        ShareAsWritten | None,
        Option(
            "SHARE",
            "Settle for this on-time share each day. It counts a trace's end as a delivery; for "
            "what really arrives, use {deliver}.",
            Group.DELAYS,
            types.Target,
            rules=(_NEEDS_A_DELAY, _NEEDS_A_LIMIT),
        ),
    ]


class ScenarioOptions(SelectOptions, PlanOptions):
    """The options among which those with `in_scenario` are the keys of a scenario."""


class MeasureOptions(RangeOfDays, Reported, total=False):
    within_s: Annotated[
        int | None,
        Option(
            "S",
            "How soon data must arrive; by default as in the delivery scenario.",
            Group.DELIVERY,
            types.Count,
        ),
    ]
    buses: Annotated[
        Listing | None,
        Option(
            "FILE",
            "The buses that carry sensors (bus_id); by default the scenario's, or those heard.",
            Group.DATA,
        ),
    ]
    export: Annotated[
        Files | None,
        Option("FILE", "Write the gateways to a .csv, .xlsx or .geojson file.", Group.OUTPUT),
    ]


class EquipOptions(RangeOfDays, Reported, total=False):
    budget: Annotated[
        int | None,
        Option(
            "N",
            "Choose the N buses that sense the most.",
            Group.GOAL,
            types.number_of("buses", 1, 10**6),
        ),
    ]
    sense: Annotated[
        ShareAsWritten | None,
        Option(
            "SHARE",
            "Choose the fewest buses that sense this share, such as 80%.",
            Group.GOAL,
            types.Target,
        ),
    ]
    buses: Annotated[
        Listing | None, Option("FILE", "Score this list (bus_id), and choose nothing.", Group.GOAL)
    ]
    every_s: Annotated[
        int | None,
        Option(
            "S",
            f"Ask for a visit every S seconds (60 to {DAY_S}); by default once a day.",
            Group.VISITS,
            types.number_of("seconds", 60, DAY_S),
        ),
    ]
    cell_m: Annotated[
        float | None,
        Option(
            "M",
            "The side of a square cell, in metres (50 to 5000).",
            Group.VISITS,
            types.number_of("metres", 50, 5000, float),
            default=DEFAULT_CELL_M,
        ),
    ]
    places: Annotated[
        Listing | None,
        Option(
            "FILE", "Count the cells of these places (lat, lon), not of the stops.", Group.VISITS
        ),
    ]
    sinks: Annotated[
        Listing | None,
        Option(
            "FILE",
            "Count a visit only if its data reaches one of these sinks (stop_id).",
            Group.DELIVERY,
        ),
    ]
    within_s: Annotated[
        int | None,
        Option(
            "S",
            "The time within which a visit's data must reach a sink.",
            Group.DELIVERY,
            types.Count,
            default=DEFAULT_LIMIT_S,
            rules=(_NEEDS_SINKS,),
        ),
    ]
    range_m: Annotated[RangeAsWritten | None, _RANGE.with_rules(_NEEDS_SINKS)]
    uptime: Annotated[ShareAsWritten | None, _UPTIME.with_rules(_NEEDS_SINKS)]
    require: Annotated[
        Listing | None,
        Option(
            "FILE",
            "Buses that must be equipped (bus_id).",
            Group.CONSTRAINTS,
            rules=(_NOT_WITH_A_LIST,),
        ),
    ]
    forbid: Annotated[
        Listing | None,
        Option(
            "FILE",
            "Buses that cannot be equipped (bus_id).",
            Group.CONSTRAINTS,
            rules=(_NOT_WITH_A_LIST,),
        ),
    ]
    export: Annotated[
        Files | None,
        Option(
            "FILE",
            "Write the buses to a .csv or .xlsx file, which `plan --buses` takes.",
            Group.OUTPUT,
        ),
    ]
