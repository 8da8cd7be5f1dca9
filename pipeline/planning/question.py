"""A planner's question: its options, checked against each other and against the home."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, TypedDict

from pipeline import words
from pipeline.errors import SinkdriftError
from pipeline.readers.lists import Listing
from pipeline.selection import sizing
from pipeline.settings import Exact, Method, Reach, Scenario, share_from, validated
from pipeline.warehouse.home import Home

_REMEDY = "Correct the option; --help lists them."


class TraceOptions(TypedDict, total=False):
    """Which data a question is about, and the limits that it is scored against."""

    model: Literal["paper", "service"]
    filter_s: int | str | None  # None, or "none", for no filter.
    radius_m: float | None
    ends: Literal["pinned", "flush", "open"] | None
    max_delay_s: int | None
    within_s: int | None
    buses: Listing | None
    lines: Listing | None
    interpolate_s: int | None
    min_contact_s: float | None


class SelectorOptions(TraceOptions, total=False):
    """What `select` and `plan` share."""

    deliver: float | str | None
    each_line: float | str | None
    budget: int | None
    method: Method
    require: Listing | None
    forbid: Listing | None
    costs: Listing | None
    tiers: Listing | None
    max_rounds: int | None
    max_nodes: int | None
    time_limit_s: float | None
    export: str | Path | Sequence[str | Path] | None
    report: str | Path | None


@dataclass(frozen=True)
class Question:
    """`home` has the question's settings. `options` still holds its lists, unread."""

    home: Home
    scenario: Scenario
    method: str
    options: SelectorOptions

    @classmethod
    def of(
        cls, home: Home, options: Any, kind: type = SelectorOptions, **own: object
    ) -> "Question":
        """`own` are the options that only this command has, for the check of what goes together."""
        if unknown := sorted(set(options) - set(kind.__annotations__)):
            raise TypeError(
                f"There is no keyword {unknown[0]!r}. The keywords are "
                f"{', '.join(kind.__annotations__)}."
            )
        given = {k: v for k, v in options.items() if v is not None or k == "filter_s"}
        _refuse_clashes(given | {k: v for k, v in own.items() if v is not None and v is not False})
        if (method := str(given.get("method", "greedy")).lower()) not in ("greedy", "exact"):
            raise SinkdriftError(f"There is no method {method!r}. Use greedy or exact.")
        goal = _among(given, set(Scenario.model_fields) - {"buses", "lines"})
        if own.get("moves") is not None and not goal.keys() & {"deliver", "budget"}:
            goal["budget"] = 0  # The size of the installed set, once that is known.
        if own.get("moves") is not None:
            goal.setdefault("within_s", Scenario().delivery_limit_s)
        scenario = validated(Scenario, goal, _REMEDY)
        return cls(_with_settings(home, given, scenario), scenario, method, options)


def share(option: str, given: float | str) -> float:
    try:
        return share_from(given)
    except ValueError:
        raise SinkdriftError(f"{option} {given} is no share. Write it as 99.5% or 0.995.") from None


def _among(given: dict[str, Any], names: Any) -> dict[str, Any]:
    return {name: value for name, value in given.items() if name in names}


def _option(keyword: str) -> str:
    return "--" + keyword.removesuffix("_s").replace("_", "-")


def _refuse_clashes(given: dict[str, Any]) -> None:
    for name in given.keys() & {"deliver", "each_line", "on_time"}:
        share(_option(name), given[name])
    if len(goals := [_option(n) for n in ("deliver", "max_delay_s", "budget") if n in given]) > 1:
        raise SinkdriftError(f"{goals[0]} and {goals[1]} are two goals. Give one, not both.")
    if "moves" in given and "installed" not in given:
        raise SinkdriftError("--moves needs --installed, the gateways that may be moved.")
    if given.get("moves", 0) < 0:
        raise SinkdriftError("--moves cannot be negative. Give the most gateways that may move.")
    delivery = next((_option(n) for n in ("deliver", "moves") if n in given), None)
    if {"budget", "within_s"} <= given.keys():
        delivery = delivery or "--budget with --within"
    if not delivery:
        if "each_line" in given:
            raise SinkdriftError("--each-line needs --deliver, or --budget with --within.")
        if "on_time" in given and "budget" in given:
            raise SinkdriftError("An on-time share needs a limit. Use --max-delay, not --budget.")
        return
    for name in ("max_delay_s", "ends", "tiers", "on_time", "lower_mean"):
        if name in given and not (name == "ends" and str(given[name]).lower() == "open"):
            raise SinkdriftError(
                f"{_option(name)} belongs to a maximum delay, and does not go with {delivery}. "
                "Leave it out; --within sets the time limit of a delivery goal."
            )


def _with_settings(home: Home, given: dict[str, Any], scenario: Scenario) -> Home:
    settings = home.settings
    reach = settings.reach.model_dump() | _among(given, Reach.model_fields)
    if reach["min_contact_s"] is not None and not reach["interpolate_s"]:
        raise SinkdriftError("Contact time is estimated by interpolation. Add --interpolate 10.")
    if given.get("interpolate_s") and reach["min_contact_s"] is None:
        longest_s = scenario.max_delay_s or scenario.filter_s or 86400
        reach["min_contact_s"] = sizing.unload_s(settings.sizing, longest_s)
    update = validated(Reach, reach, _REMEDY).model_dump()
    limits = settings.exact.model_dump() | _among(given, Exact.model_fields)
    update["exact"] = validated(Exact, limits, _REMEDY)
    return Home(home.root, settings.model_copy(update=update))


def goal_in_words(scenario: Scenario) -> str:
    within = f"within {words.duration(scenario.delivery_limit_s)}"
    if scenario.deliver is not None:
        floor = (
            scenario.each_line and f", and {words.goal_percent(scenario.each_line)} of each line"
        )
        return f"{words.goal_percent(scenario.deliver)} of the data {within}{floor or ''}"
    if scenario.budget is None:
        return f"no delay over {words.duration(scenario.max_delay_s or 0)}"
    most = words.counted(scenario.budget, "sink")
    return (
        f"the most data {within} for {most}"
        if scenario.has_delivery_goal
        else f"the shortest maximum delay for {most}"
    )
