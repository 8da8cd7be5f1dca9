"""A planner's question: its checked options, and the home as they change it."""

from collections.abc import Container, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from pipeline.config.options import DEFAULT_LIMIT_S, checked
from pipeline.config.scenario import Scope
from pipeline.config.settings import Exact, Reach
from pipeline.config.value_types import KINDS_OF_DAY
from pipeline.days import DAY_S
from pipeline.errors import SinkdriftError
from pipeline.formats import frames
from pipeline.planning.stop_lists import PlacedSinks, StopList
from pipeline.progress import log
from pipeline.radio import Radio
from pipeline.selection import sizing
from pipeline.selection.goals import kinds
from pipeline.selection.goals.goal import Goal
from pipeline.selection.traces import mask_of_located
from pipeline.warehouse.home import Home

# A scope holds the ids of these lists, once `constraints` has read them.
_LISTS_OF_A_SCOPE = {"buses", "lines"}


@dataclass(frozen=True)
class Question:
    """`home` has the question's settings. `options` still holds its lists, unread."""

    home: Home
    scope: Scope
    goal: Goal
    options: dict[str, Any]
    chooses_sinks: bool = True
    has_own_radios: bool = False

    @property
    def radio(self) -> Radio:
        return self.scope.radio(self.home.settings.radius_m)

    @property
    def method(self) -> str:
        return self.options.get("method", "greedy")

    @property
    def kinds_of_day(self) -> frozenset[str]:
        return self.options.get("days", frozenset(KINDS_OF_DAY))

    def for_own_radios(self, listed: StopList | None) -> "Question":
        """Return the question as it must be asked if this list gives gateways their own radios.

        Buses are then followed between their fixes, as under any radio. If the question cannot use
        a radio, a warning says so, and `has_own_radios` stays false.
        """
        if not (listed and listed.has_radios):
            return self
        obstacle = None
        if "interpolate_s" in self.options:
            obstacle = "a radio does not go with --interpolate"
        elif self.method == "exact":
            obstacle = "a radio does not go with --method exact"
        elif self.goal.bounds_every_delay and self.chooses_sinks:
            obstacle = "a radio needs a delivery goal, such as --deliver or --moves"
        if obstacle:
            log.warning(f"Warning: the radios in {listed.name} are not used: {obstacle}.")
            return self
        # An uptime of 1 is a radio that reaches as far as the radius.
        with_a_radio = Question.of(self.home, {"uptime": 1.0} | self.options)
        return replace(with_a_radio, has_own_radios=True)

    def placed(self, listed: StopList, located: np.ndarray, edition: pl.DataFrame) -> PlacedSinks:
        """Return a list's sinks and their radios, given where `find` has located its rows."""
        own = listed.radios(located, self.radio) if self.has_own_radios else {}
        return PlacedSinks(mask_of_located(edition.height, located), self.radio.with_own(own))

    @classmethod
    def of(cls, home: Home, given: dict[str, Any]) -> "Question":
        """Return the question that `given_options` ask."""
        scope = Scope(**_among(given, Scope.model_fields.keys() - _LISTS_OF_A_SCOPE))
        goal = kinds.of_options(given)
        return cls(_with_settings(home, given, scope, goal), scope, goal, given)

    @classmethod
    def of_score(cls, home: Home, given: dict[str, Any]) -> "Question":
        """Return a question that chooses nothing. Its goal holds the limits to score against."""
        limits = {"max_delay_s": given.get("within_s", DEFAULT_LIMIT_S)}
        return replace(cls.of(home, limits | given), chooses_sinks=False)


def given_options(passed: Mapping[str, Any], keywords: type) -> dict[str, Any]:
    """Return the options that were given. Frames are read here, as some allow only one read."""
    given = checked(passed, keywords)
    return {keyword: frames.as_polars(value) for keyword, value in given.items()}


def export_targets(options: Mapping[str, Any]) -> list[Path]:
    """Return the files that --export names, which may be none."""
    given = options.get("export") or []
    return [Path(given)] if isinstance(given, str | Path) else [*map(Path, given)]


def _among(given: dict[str, Any], names: Container[str]) -> dict[str, Any]:
    return {name: value for name, value in given.items() if name in names}


def _with_settings(home: Home, given: dict[str, Any], scope: Scope, goal: Goal) -> Home:
    """Return the home with each option that is named like a setting in that setting's place."""
    settings = home.settings
    reach = settings.reach.model_dump() | _among(given, Reach.model_fields)
    if scope.has_radio:  # It takes the place of the home's own interpolation.
        reach |= {"interpolate_s": None, "min_contact_s": None}
    if reach["min_contact_s"] is not None and not reach["interpolate_s"]:
        raise SinkdriftError("Contact time is estimated by interpolation. Add --interpolate 10.")
    if given.get("interpolate_s") and reach["min_contact_s"] is None:
        longest_s = vars(goal).get("max_delay_s") or scope.filter_s or DAY_S
        reach["min_contact_s"] = sizing.unload_s(settings.sizing, longest_s)
    exact = settings.exact.model_copy(update=_among(given, Exact.model_fields))
    return home.with_settings(**reach, exact=exact)
