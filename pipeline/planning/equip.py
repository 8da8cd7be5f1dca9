"""Which buses should carry the sensors: the question, the answer, and how it is worked out."""

import shlex
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from pipeline import progress, words
from pipeline.config.options import DEFAULT_CELL_M, RADIO_KEYS
from pipeline.config.value_types import KINDS_OF_DAY, Listing
from pipeline.days import DAY_S
from pipeline.errors import ImpossibleGoalError, SinkdriftError
from pipeline.mobility.cells import Cells
from pipeline.origin import Origin
from pipeline.planning import constraints, day_range, fleet_visits
from pipeline.planning.answers import Counted, LeftOut
from pipeline.planning.day_range import DayReader
from pipeline.planning.question import Question, export_targets
from pipeline.planning.stop_lists import PlacedSinks, StopList
from pipeline.progress import log
from pipeline.radio import UnderRadio
from pipeline.selection.delivery.holdout import SIZING_FROM_DAYS
from pipeline.selection.goals.sensing import (
    BusBudget,
    Equipment,
    GivenBuses,
    SensedShare,
    SensingGoal,
    curve_length,
)
from pipeline.selection.sensing import order
from pipeline.selection.sensing.order import Choosable
from pipeline.selection.sensing.visits import Visits
from pipeline.selection.traces import NO_LINE
from pipeline.sources.files import places as place_reader
from pipeline.warehouse import datasets
from pipeline.warehouse import stops as stop_store
from pipeline.warehouse.home import Home

# A choice matters if it gains this much on a random pick, since the estimate itself may be off by
# as much. Where few visits are sensed, a gain of this part of the random pick's share will do.
CLEAR_GAIN = 0.05
CLEAR_PART = 0.25
# A bus's usual lines are its main one, and up to two others that each have this part of its time.
USUAL_LINES = 3
USUAL_PART = 0.15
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
        """Return the question that these options ask, with its lists read and checked."""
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
    """Return the listed buses that any stored day has, so that one which was off the road still
    counts.
    """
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


@dataclass(frozen=True)
class SensingPoint:
    bus_count: int
    sensed_share: float | None  # A given list has none beyond its length.
    unseen_sensed_share: float | None
    random_sensed_share: float


@dataclass(frozen=True, kw_only=True)
class Gateways(UnderRadio):
    """The sinks that data must reach for its visit to count."""

    sink_count: int
    within_s: int


@dataclass(frozen=True, kw_only=True)
class Equipped(Counted):
    """The buses to equip. These are the JSON keys, but for `cells`; `gateways` gives its own."""

    equipped: pl.DataFrame  # In the order of equipping.
    bus_count: int
    unseen_sensed_share: float | None  # On days held out; one day, and a given list, have none.
    sensed_share: float
    random_sensed_share: float
    # Whether the choice beats the random pick. It is None where that cannot be told.
    choice_matters: bool | None
    is_chosen: bool  # Or else given.
    goal: str
    curve: list[SensingPoint]
    fleet: int  # The buses that were in service on any of the days.
    cell_m: float
    every_s: int
    cell_count: int  # Of those that the fleet visits.
    place_count: int | None  # These two only with `places`.
    places_not_visited: list[str] | None
    gateways: Gateways | None
    cells: pl.DataFrame  # Each one's place and names, the fleet's `visits`, and the sensed share.
    first_day: date
    last_day: date
    days_used: list[date]
    days_left_out: list[LeftOut]
    plan_command: str


def plan_command(question: EquipQuestion, exported: list[Path]) -> str:
    """Return the command that places the gateways for these buses."""
    given = question.options
    span = question.span
    listed = [given["buses"]] if isinstance(given.get("buses"), str | Path) else []
    file = next(iter(exported + listed), "buses.csv")
    said = ["sinkdrift", "plan", *dict.fromkeys([span[0], span[-1]])]
    said += ["--buses", file, "--deliver", "99%"]
    if "days" in given:
        said += ["--days", ",".join(kind for kind in KINDS_OF_DAY if kind in given["days"])]
    scope = question.delivery.scope
    if "within_s" in given:
        said += ["--within", given["within_s"]]
    if scope.range_m:
        said += ["--range", "-".join(f"{end:g}" for end in dict.fromkeys(scope.range_m))]
    if scope.uptime:
        said += ["--uptime", words.goal_percent(scope.uptime)]
    return shlex.join(map(str, said))


def sentences(answer: Equipped) -> list[str]:
    """Return the headline first, and then what qualifies it."""
    headline, *shares = _shares(answer)
    said = [headline, *filter(None, [answer.counted_km_note]), *shares]
    said += [*_verdict(answer), _definition(answer)]
    gateways = answer.gateways
    if gateways:
        sinks = words.counted(gateways.sink_count, "sink")
        said.append(
            f"A visit counts only if its data reaches one of the {sinks} within "
            f"{words.duration(gateways.within_s)}. {gateways.radio.in_words()}"
        )
    if answer.is_chosen:
        said.append(f"The goal was {answer.goal}.")
    return said


def _shares(answer: Equipped) -> list[str]:
    own = words.percent(answer.sensed_share)
    when = words.day_span(answer.days_used)
    buses = words.counted(answer.bus_count, "bus", "buses")
    at_random = (
        f"The same number of random buses sense {words.percent(answer.random_sensed_share)}."
    )
    if answer.unseen_sensed_share is None:
        senses = words.counted(answer.bus_count, "bus senses", "buses sense")
        return [f"{senses} {own} of the fleet's visits, on {when}.", at_random]
    return [
        f"{buses} should sense {words.percent(answer.unseen_sensed_share)} of the fleet's visits "
        "on later days, judging by days that were left out of the choice.",
        at_random,
        f"On the {when} that they were chosen on, they sense {own}.",
    ]


def _verdict(answer: Equipped) -> list[str]:
    days = len(answer.days_used)
    if not answer.is_chosen:
        return ["If the list was chosen on these same days, later days will get less."]
    if days == 1:
        return [
            "Warning: a single day cannot tell what these buses will sense later, or whether they "
            "beat a random pick. Buses change lines, so expect much less. "
            f"Give {SIZING_FROM_DAYS} days or more, and better two weeks."
        ]
    if days < SIZING_FROM_DAYS:
        return [
            f"Warning: {days} days are too few, so this estimate is weak and cannot tell whether "
            f"the choice beats a random pick. Give {SIZING_FROM_DAYS} days or more, and better "
            "two weeks."
        ]
    if answer.choice_matters is False:
        return [
            "The choice hardly matters here: on days that it has not seen, it does about as well "
            "as a random pick. Only the number of buses matters."
        ]
    return []


def _definition(answer: Equipped) -> str:
    holds = "a stop" if answer.place_count is None else "one of your places"
    slot = "a day" if answer.every_s == DAY_S else f"every {words.duration(answer.every_s)}"
    return (
        f"A visit is a drive through a cell of {answer.cell_m:g} m that holds {holds}, counted "
        f"once {slot}. The fleet's {words.counted(answer.fleet, 'bus visits', 'buses visit')} "
        f"{words.counted(answer.cell_count, 'such cell')}."
    )


def equip(question: EquipQuestion) -> Equipped:
    """Return the buses to equip. As in a plan, every day is read against the last day's stops."""
    span = question.span
    options = question.options
    listed = StopList(question.delivery.home, options["sinks"]) if "sinks" in options else None
    delivery = question.delivery.for_own_radios(listed)
    home = delivery.home
    stops = stop_store.on(home, span[-1])
    places = stops if question.places is None else question.places
    cells = Cells.around(places, stops, question.cell_m, home.settings)
    sinks = None
    if listed:
        (located,) = listed.find([stops])
        sinks = delivery.placed(listed, located, stops)
    reader = DayReader(
        home, delivery.scope, len(span) > 1, delivery.kinds_of_day, delivers=sinks is not None
    )
    visits = fleet_visits.read(question, reader, cells, sinks)
    among = Choosable(
        allowed=~np.isin(visits.buses, question.forbidden),
        required=np.isin(visits.buses, question.required),
    )
    with progress.working("Choosing the buses"):
        equipment = question.goal.choose(visits, among)
        curve = _curve(equipment, visits, among)
    chosen = equipment.order[: equipment.count]
    fleet = int(visits.in_service.any(axis=0).sum())
    by_cell = _by_cell(cells, visits, chosen)
    point = curve[equipment.count - 1]
    can_tell = len(reader.used) >= SIZING_FROM_DAYS and equipment.count > len(question.required)
    return Equipped(
        **reader.what_counts(),
        equipped=_listed(equipment, visits, reader),
        bus_count=equipment.count,
        unseen_sensed_share=point.unseen_sensed_share,
        sensed_share=float(equipment.shares[equipment.count - 1]),
        random_sensed_share=point.random_sensed_share,
        choice_matters=_beats_a_random_pick(point) if can_tell else None,
        is_chosen=not question.listed,
        goal=question.goal.in_words(),
        curve=curve,
        fleet=fleet,
        cell_m=question.cell_m,
        every_s=question.every_s,
        cell_count=by_cell.filter(pl.col("visits") > 0).height,
        place_count=None if question.places is None else places.height,
        places_not_visited=None if question.places is None else _not_visited(by_cell),
        gateways=None if sinks is None else _gateways(question, sinks),
        cells=by_cell,
        first_day=span[0],
        last_day=span[-1],
        days_used=reader.used,
        days_left_out=reader.left_out,
        origin=home.origin,
        plan_command=plan_command(question, export_targets(options)),
    )


def _curve(equipment: Equipment, visits: Visits, among: Choosable) -> list[SensingPoint]:
    def at(shares: np.ndarray | None, nth: int) -> float | None:
        return None if shares is None or nth >= len(shares) else float(shares[nth])

    length = min(curve_length(equipment.count), int(among.allowed.sum()))
    return [
        SensingPoint(
            nth + 1, at(equipment.shares, nth), at(equipment.unseen_shares, nth), float(share)
        )
        for nth, share in enumerate(order.random_shares(visits, among, length))
    ]


def _beats_a_random_pick(point: SensingPoint) -> bool | None:
    if point.unseen_sensed_share is None:
        return None
    gain = point.unseen_sensed_share - point.random_sensed_share
    return gain > min(CLEAR_GAIN, CLEAR_PART * point.random_sensed_share)


def _listed(equipment: Equipment, visits: Visits, reader: DayReader) -> pl.DataFrame:
    chosen = equipment.order[: equipment.count]
    unseen = equipment.unseen_shares
    rows = pl.DataFrame(
        {
            "rank": np.arange(1, equipment.count + 1),
            "bus_id": visits.buses[chosen].tolist(),
            "unseen_sensed_share": None if unseen is None else unseen[: equipment.count],
            "sensed_share": equipment.shares[: equipment.count],
            "days_in_service": visits.in_service[:, chosen].sum(axis=0),
        },
        schema_overrides={"unseen_sensed_share": pl.Float64},
    )
    rows = rows.join(_usual_lines(reader), on="bus_id", how="left", maintain_order="left")
    return rows.with_columns(pl.col("usual_lines").fill_null([]))


def _usual_lines(reader: DayReader) -> pl.DataFrame:
    shown = pl.concat(
        pl.DataFrame(
            {
                "bus_id": traces.buses[traces.lines.trace].tolist(),
                "line": traces.lines.names[traces.lines.line].tolist(),
                "seconds": traces.line_seconds,
            }
        )
        for traces in (legs.outline for legs in reader.legs)
    )
    seconds = pl.col("seconds")
    is_usual = (seconds == seconds.max()) | (seconds >= USUAL_PART * seconds.sum())
    return (
        shown.filter(pl.col("line") != NO_LINE)
        .group_by("bus_id", "line")
        .agg(seconds.sum())
        .sort(-seconds, "line")
        .group_by("bus_id")
        .agg(usual_lines=pl.col("line").filter(is_usual).head(USUAL_LINES))
    )


def _by_cell(cells: Cells, visits: Visits, chosen: np.ndarray) -> pl.DataFrame:
    sensed = order.Sensed(visits, visits.all_days)
    sensed.equip(chosen)
    made = np.bincount(visits.cell, minlength=cells.rows.height)
    share = np.bincount(visits.cell, 1 - sensed.missed, cells.rows.height) / np.maximum(made, 1)
    return cells.rows.drop("key").with_columns(visits=made, sensed_share=share)


def _not_visited(by_cell: pl.DataFrame) -> list[str]:
    names = sorted(name for own in by_cell.filter(visits=0)["names"] for name in own)
    if names:
        log.warning(
            f"Warning: {words.counted(len(names), 'place is', 'places are')} too far from any "
            f"route, such as {names[0]!r}: no bus drove in the cell. The shares leave such places "
            "out. A larger --cell may reach them."
        )
    return names


def _gateways(question: EquipQuestion, placed: PlacedSinks) -> Gateways:
    within_s = question.delivery.goal.delivery_limit_s
    return Gateways(radio=placed.radio, sink_count=int(placed.sinks.sum()), within_s=within_s)
