"""The options of `equip`, checked against each other and against the home."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from numbers import Real
from pathlib import Path
from typing import Any, TypedDict

import polars as pl

from pipeline import words
from pipeline.days import DAY_S
from pipeline.errors import ImpossibleGoalError, SinkdriftError
from pipeline.origin import Origin
from pipeline.planning import constraints, day_range, question
from pipeline.planning.question import Question
from pipeline.selection.goals.goal import flag
from pipeline.selection.goals.sensing import BusBudget, GivenBuses, SensedShare, SensingGoal
from pipeline.settings import RADIO_KEYS, share_from
from pipeline.sources.files import places as place_reader
from pipeline.sources.files.lists import Listing
from pipeline.warehouse import datasets
from pipeline.warehouse import stops as stop_store
from pipeline.warehouse.home import Home

USUAL_CELL_M = 250
# By option: the least, the most, and their unit.
LIMITS = {
    "every_s": (60, DAY_S, "seconds"),
    "cell_m": (50, 5000, "metres"),
    "budget": (1, 10**6, "buses"),
}
_GOALS = ("sense", "budget", "buses")
_OF_DELIVERY = ("within_s", *RADIO_KEYS)


class EquipOptions(TypedDict, total=False):
    sense: float | str | None
    budget: int | None
    buses: Listing | None
    every_s: int | None
    cell_m: float | None
    places: Listing | None
    sinks: Listing | None
    within_s: int | None
    range_m: float | tuple[float, float] | str | None
    uptime: float | str | None
    require: Listing | None
    forbid: Listing | None
    days: str | Sequence[str] | None
    export: str | Path | Sequence[str | Path] | None
    report: str | Path | None


@dataclass(frozen=True)
class EquipQuestion:
    """`delivery` holds the home, the traces and the radio, as it would for `evaluate`."""

    delivery: Question
    span: list[date]
    stored: list[date]  # Those of its days that have fixes.
    kinds: set[str]
    goal: SensingGoal
    every_s: int
    cell_m: float
    places: pl.DataFrame | None
    required: tuple[str, ...]
    forbidden: tuple[str, ...]
    listed: tuple[str, ...]
    options: dict[str, Any]

    @classmethod
    def of(cls, home: Home, span: list[date], options: Mapping[str, Any]) -> "EquipQuestion":
        given = question.given_options(options, EquipOptions, {})
        _check(given)
        if home.origin is Origin.TIMETABLE:
            raise SinkdriftError(
                "This home is from a timetable, whose buses are made up, so it cannot say which "
                "real ones to equip.",
                "Import GPS, or follow a live feed, in another home.",
            )
        kinds = day_range.kinds_from(given.get("days"))
        delivery = Question.of_score(home, {k: given[k] for k in _OF_DELIVERY if k in given})
        stored = day_range.stored_days(home, span)
        required, forbidden, listed = (
            _buses(home, given.get(option)) for option in ("require", "forbid", "buses")
        )
        if clash := sorted(set(required) & set(forbidden)):
            raise ImpossibleGoalError(
                f"The bus {clash[0]!r} is both required and forbidden. Take it off one list."
            )
        places = None
        if "places" in given:
            near = stop_store.on(home, span[-1]).select("lat", "lon").median().row(0)
            places = place_reader.read(given["places"], home.settings.limits, near)
        return cls(
            delivery,
            span,
            stored,
            kinds,
            _goal(given, required, listed),
            int(given.get("every_s", DAY_S)),
            float(given.get("cell_m", USUAL_CELL_M)),
            places,
            required,
            forbidden,
            listed,
            given,
        )


def _check(given: dict[str, Any]) -> None:
    if sum(option in given for option in _GOALS) != 1:
        raise SinkdriftError(
            "Give exactly one of --budget N (the buses that sense the most), --sense SHARE (the "
            "fewest that sense so much) and --buses FILE (the score of a list)."
        )
    for option, (least, most, unit) in LIMITS.items():
        value = given.get(option, least)
        is_in_range = isinstance(value, Real) and least <= float(value) <= most
        if not is_in_range or (option != "cell_m" and value % 1):
            raise SinkdriftError(
                f"{flag(option)} {value} is outside its limits.",
                f"Give a whole number of {unit} from {least:,} to {most:,}.",
            )
    for option in _OF_DELIVERY:
        if option in given and "sinks" not in given:
            raise SinkdriftError(
                f"{flag(option)} is about delivery, so it needs --sinks FILE, the gateways."
            )
    for option in ("require", "forbid"):
        if option in given and "buses" in given:
            raise SinkdriftError(
                f"{flag(option)} does not go with --buses, which scores a list and chooses nothing."
            )


def _buses(home: Home, listing: Listing | None) -> tuple[str, ...]:
    """A bus is known if any stored day has it. So one that was off the road still counts."""
    if listing is None:
        return ()
    rows = constraints.known(home, listing, "bus_id", sorted(datasets.FIXES.by_day(home)))
    return tuple(rows["bus_id"].unique(maintain_order=True))


def _goal(given: dict[str, Any], required: tuple[str, ...], listed: tuple[str, ...]) -> SensingGoal:
    if "buses" in given:
        return GivenBuses(listed)
    if "sense" in given:
        return SensedShare(share_from(given["sense"]))
    if given["budget"] < len(required):
        raise ImpossibleGoalError(
            f"{words.counted(len(required), 'bus is', 'buses are')} required, which is more than "
            f"--budget {given['budget']}.",
            f"Use --budget {len(required)}, or require fewer.",
        )
    return BusBudget(int(given["budget"]))
