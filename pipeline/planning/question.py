"""A planner's question: its options, checked against each other and against the home."""

from collections.abc import Callable, Container, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, TypedDict

from pipeline.errors import SinkdriftError
from pipeline.formats import frames
from pipeline.radio import Radio, range_from
from pipeline.selection import sizing
from pipeline.selection.goals import kinds
from pipeline.selection.goals.delay import MaxDelay
from pipeline.selection.goals.goal import Goal, flag
from pipeline.settings import (
    DEFAULT_LIMIT_S,
    OPTION_REMEDY,
    RADIO_KEYS,
    Exact,
    Method,
    Reach,
    Scope,
    share_from,
    validated,
)
from pipeline.sources.files.lists import Listing
from pipeline.warehouse.home import Home

_READERS: dict[str, Callable[[Any], object]] = {
    "range_m": range_from,
    **dict.fromkeys(("deliver", "each_line", "on_time", "sense", "uptime"), share_from),
}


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
    range_m: float | tuple[float, float] | str | None
    uptime: float | str | None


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
    scope: Scope
    goal: Goal
    method: str
    options: dict[str, Any]

    @property
    def radio(self) -> Radio:
        return self.scope.radio(self.home.settings.radius_m)

    @classmethod
    def of(cls, home: Home, options: Mapping[str, Any], **own: Any) -> "Question":
        """Check the options of `select` or `plan`. `own` are those that only one of them has."""
        given = given_options(options, SelectorOptions, own)
        if "moves" in given and "installed" not in given:
            raise SinkdriftError("--moves needs --installed, the gateways that may be moved.")
        if (method := str(given.get("method", "greedy")).lower()) not in ("greedy", "exact"):
            raise SinkdriftError(f"There is no method {method!r}. Use greedy or exact.")
        return cls._with(home, given, kinds.of_options(given), method)

    @classmethod
    def of_score(cls, home: Home, options: Mapping[str, Any]) -> "Question":
        """Check the options of `evaluate`. Its goal only holds the limits to score against."""
        given = given_options(options, TraceOptions, {})
        limits = {"max_delay_s": given.get("within_s", DEFAULT_LIMIT_S)}
        limits |= _among(given, MaxDelay.model_fields)
        return cls._with(home, given, validated(MaxDelay, limits, OPTION_REMEDY), "greedy")

    @classmethod
    def _with(cls, home: Home, given: dict[str, Any], goal: Goal, method: str) -> "Question":
        scope = validated(Scope, _among(given, {"model", "filter_s", *RADIO_KEYS}), OPTION_REMEDY)
        if scope.has_radio:
            _check_radio(given, method)
        return cls(_with_settings(home, given, scope, goal), scope, goal, method, given)


def given_options(options: Mapping[str, Any], known: type, own: dict[str, Any]) -> dict[str, Any]:
    """Return the options that were given. Frames are read here, as some allow only one read."""
    if unknown := sorted(set(options) - set(known.__annotations__)):
        raise TypeError(
            f"There is no keyword {unknown[0]!r}. The keywords are "
            f"{', '.join(known.__annotations__)}."
        )
    options = {**options, **own}
    for name, read in _READERS.items():
        if (value := options.get(name)) is not None:
            _check(name, value, read)
    return {k: frames.as_polars(v) for k, v in options.items() if v is not None or k == "filter_s"}


def export_targets(options: Mapping[str, Any]) -> list[Path]:
    given = options.get("export") or []
    return [Path(given)] if isinstance(given, str | Path) else [*map(Path, given)]


def _check(option: str, given: object, read: Callable[[Any], object]) -> None:
    try:
        read(given)
    except ValueError as error:
        raise SinkdriftError(f"{flag(option)} {given}: {error}.") from None


def _check_radio(given: dict[str, Any], method: str) -> None:
    radio = " and ".join(flag(key) for key in RADIO_KEYS if key in given)
    for option in ("min_contact_s", "interpolate_s"):
        if option in given:
            raise SinkdriftError(
                f"{flag(option)} does not go with {radio}: a radio follows each bus between its "
                "fixes by itself. Leave out --interpolate and --min-contact."
            )
    if method == "exact":
        raise SinkdriftError(
            f"--method exact has no bound under {radio}. Leave it out; the set is the same."
        )


def _among(given: dict[str, Any], names: Container[str]) -> dict[str, Any]:
    return {name: value for name, value in given.items() if name in names}


def _with_settings(home: Home, given: dict[str, Any], scope: Scope, goal: Goal) -> Home:
    settings = home.settings
    reach = settings.reach.model_dump() | _among(given, Reach.model_fields)
    if scope.has_radio:  # It takes the place of the home's own interpolation.
        reach |= {"interpolate_s": None, "min_contact_s": None}
    if reach["min_contact_s"] is not None and not reach["interpolate_s"]:
        raise SinkdriftError("Contact time is estimated by interpolation. Add --interpolate 10.")
    if given.get("interpolate_s") and reach["min_contact_s"] is None:
        longest_s = dict(goal).get("max_delay_s") or scope.filter_s or 86400
        reach["min_contact_s"] = sizing.unload_s(settings.sizing, longest_s)
    update = validated(Reach, reach, OPTION_REMEDY).model_dump()
    limits = settings.exact.model_dump() | _among(given, Exact.model_fields)
    update["exact"] = validated(Exact, limits, OPTION_REMEDY)
    return Home(home.root, settings.model_copy(update=update))
