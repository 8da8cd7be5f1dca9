"""The options of `equip`, checked against each other and against the home."""

from dataclasses import dataclass
from datetime import date
from typing import Any

import polars as pl

from pipeline import words
from pipeline.config.options import DEFAULT_CELL_M, RADIO_KEYS
from pipeline.config.value_types import Listing
from pipeline.days import DAY_S
from pipeline.errors import ImpossibleGoalError, SinkdriftError
from pipeline.origin import Origin
from pipeline.planning import constraints, day_range
from pipeline.planning.question import Question
from pipeline.selection.goals.sensing import BusBudget, GivenBuses, SensedShare, SensingGoal
from pipeline.sources.files import places as place_reader
from pipeline.warehouse import datasets
from pipeline.warehouse import stops as stop_store
from pipeline.warehouse.home import Home

_OF_DELIVERY = ("days", "within_s", *RADIO_KEYS)


@dataclass(frozen=True)
class EquipQuestion:
    """`delivery` holds the home, the traces and the radio, as it would for `evaluate`."""

    delivery: Question
    span: list[date]
    stored: list[date]  # Those of its days that have fixes.
    goal: SensingGoal
    every_s: int
    cell_m: float
    places: pl.DataFrame | None
    required: tuple[str, ...]
    forbidden: tuple[str, ...]
    listed: tuple[str, ...]
    options: dict[str, Any]

    @classmethod
    def of(cls, home: Home, span: list[date], given: dict[str, Any]) -> "EquipQuestion":
        if given.keys().isdisjoint(("budget", "sense", "buses")):
            raise SinkdriftError(
                "Give exactly one of --budget N (the buses that sense the most), --sense SHARE "
                "(the fewest that sense so much) and --buses FILE (the score of a list)."
            )
        if home.origin is Origin.TIMETABLE:
            raise SinkdriftError(
                "This home is from a timetable, whose buses are made up, so it cannot say which "
                "real ones to equip.",
                "Import GPS, or follow a live feed, in another home.",
            )
        delivery = Question.of_score(home, {k: given[k] for k in _OF_DELIVERY if k in given})
        stored = day_range.stored_days(home, span)
        required, forbidden, listed = (
            _buses(home, given.get(option)) for option in ("require", "forbid", "buses")
        )
        clash = sorted(set(required) & set(forbidden))
        if clash:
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
            _goal(given, required, listed),
            given.get("every_s", DAY_S),
            float(given.get("cell_m", DEFAULT_CELL_M)),
            places,
            required,
            forbidden,
            listed,
            given,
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
        return SensedShare(given["sense"])
    if given["budget"] < len(required):
        raise ImpossibleGoalError(
            f"{words.counted(len(required), 'bus is', 'buses are')} required, which is more than "
            f"--budget {given['budget']}.",
            f"Use --budget {len(required)}, or require fewer.",
        )
    return BusBudget(given["budget"])
