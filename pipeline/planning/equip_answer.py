"""What `equip` returns, and that answer in a few sentences."""

import shlex
from dataclasses import dataclass
from datetime import date
from pathlib import Path

import polars as pl

from pipeline import words
from pipeline.config.value_types import KINDS_OF_DAY
from pipeline.days import DAY_S
from pipeline.planning.answers import Counted, LeftOut
from pipeline.planning.equip_question import EquipQuestion
from pipeline.radio import UnderRadio
from pipeline.selection.delivery.holdout import SIZING_FROM_DAYS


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
    at_random = f"As many picked at random sense {words.percent(answer.random_sensed_share)}."
    if answer.unseen_sensed_share is None:
        senses = words.counted(answer.bus_count, "bus senses", "buses sense")
        return [f"{senses} {own} of the fleet's visits, on {when}.", at_random]
    return [
        f"{buses} should sense {words.percent(answer.unseen_sensed_share)} of the fleet's visits "
        "on later days, judging by days held out.",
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
