"""The visits of a question's days, once it is clear that they can answer it."""

from datetime import date
from typing import TYPE_CHECKING

from pipeline import days, memory, words
from pipeline.days import DAY_S
from pipeline.errors import NoDataError, SinkdriftError
from pipeline.mobility import visits
from pipeline.mobility.cells import Cells
from pipeline.mobility.checks import suites
from pipeline.planning.day_range import DayReader
from pipeline.planning.stop_lists import PlacedSinks
from pipeline.selection.sensing.visits import DayVisits, Visits
from pipeline.sources.files import two_places
from pipeline.warehouse import fixes
from pipeline.warehouse.home import Home

if TYPE_CHECKING:
    from pipeline.planning.equip import EquipQuestion

_OTHER_IDS = "Import the fixes again, with --columns bus=NAME for a column that names the vehicle."


def read(
    question: "EquipQuestion", reader: DayReader, cells: Cells, placed: PlacedSinks | None
) -> Visits:
    """Return the visits of the days that the reader uses. With sinks, their data must arrive."""
    home = reader.home
    span = question.span
    within_s = question.delivery.goal.delivery_limit_s
    asked = [
        day
        for day in question.stored
        if days.kind_of(day).lower() in question.delivery.kinds_of_day
    ]
    _refuse_ids_of_trips(home, asked or question.stored)
    # A day on which the clocks go back is still one slot.
    slot_s = 2 * DAY_S if question.every_s == DAY_S else question.every_s
    by_day: list[DayVisits] = []
    for cut in reader.read_some(span, span[-1]):
        midnight_s, _ = days.bounds_s(reader.used[-1], home.settings.timezone)
        unloading = None
        if placed:
            traces = cut.under(placed.radio).reaching(placed.sinks)
            unloading = visits.Unloading(traces.only(placed.sinks), within_s)
        by_day.append(visits.find(cut.legs, visits.Grid(cells, midnight_s, slot_s), unloading))
        _refuse_too_many(by_day, days_to_come=sum(day > reader.used[-1] for day in asked))
    joined = Visits.of(by_day, also=question.required + question.listed)
    if not len(joined.cell):
        what = "stop" if question.places is None else "place"
        raise NoDataError(
            f"Every {what} is too far from any route: no bus drove in a cell of "
            f"{question.cell_m:g} m that holds one.",
            "Check that they are of this city, or use a larger --cell.",
        )
    if len(by_day) > 1 and not question.listed and joined.in_service.sum(axis=0).max() == 1:
        raise SinkdriftError(
            f"No bus id is in service on more than one of these {len(by_day)} days. The ids seem "
            "to change with each trip or day, so they cannot say which buses to equip.",
            _OTHER_IDS,
        )
    return joined


def _refuse_ids_of_trips(home: Home, span: list[date]) -> None:
    """Apply the daily job's check to the fullest day, which is the least likely to be a scrap."""
    day = max(span, key=lambda day: fixes.of_day(home, day).record.fixes)
    life_share = two_places.life_share(fixes.verified_path(home, day))
    if life_share < suites.least_expected("fleet", "id_life_share"):
        raise SinkdriftError(
            f"The bus ids change with each trip: on {day}, a usual id lasts "
            f"{words.percent(life_share)} of the service day. They cannot say which buses to "
            "equip.",
            _OTHER_IDS,
        )


def _refuse_too_many(by_day: list[DayVisits], days_to_come: int) -> None:
    per_day = sum(len(day.way) for day in by_day) / len(by_day)
    if per_day * (len(by_day) + days_to_come) > memory.BUS_VISITS:
        raise SinkdriftError(
            f"These days would hold over {memory.BUS_VISITS:,} visits of single buses, which is "
            "the limit.",
            f"Give at most {words.counted(max(int(memory.BUS_VISITS / per_day), 1), 'day')}, or a "
            f"longer --every.",
        )
