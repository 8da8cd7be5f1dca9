"""Which buses should carry the sensors, and what they will sense."""

import numpy as np
import polars as pl

from pipeline import progress, words
from pipeline.mobility.cells import Cells
from pipeline.planning import equip_answer, fleet_visits
from pipeline.planning.day_range import DayReader
from pipeline.planning.equip_answer import Equipped, Gateways, SensingPoint
from pipeline.planning.equip_question import EquipQuestion
from pipeline.planning.question import export_targets
from pipeline.planning.stop_lists import StopList
from pipeline.progress import log
from pipeline.selection.delivery.holdout import SIZING_FROM_DAYS
from pipeline.selection.goals.sensing import Equipment, curve_length
from pipeline.selection.sensing import order
from pipeline.selection.sensing.order import Choosable
from pipeline.selection.sensing.visits import Visits
from pipeline.selection.traces import NO_LINE
from pipeline.warehouse import stops as stop_store

# A choice matters if it gains this much on a random pick, since the estimate itself may be off by
# as much. Where few visits are sensed, a gain of this part of the random pick's share will do.
CLEAR_GAIN = 0.05
CLEAR_PART = 0.25
# A bus's usual lines are its main one, and up to two others that each have this part of its time.
USUAL_LINES = 3
USUAL_PART = 0.15


def equip(question: EquipQuestion) -> Equipped:
    """As in a plan, every day is read against the stops of the last."""
    home = question.delivery.home
    span = question.span
    options = question.options
    stops = stop_store.on(home, span[-1])
    places = stops if question.places is None else question.places
    cells = Cells.around(places, stops, question.cell_m, home.settings)
    sinks = StopList(home, options["sinks"]).mask(stops) if "sinks" in options else None
    reader = DayReader(
        home,
        question.delivery.scope,
        len(span) > 1,
        question.delivery.kinds_of_day,
        delivers=sinks is not None,
    )
    visits = fleet_visits.read(question, reader, cells, sinks)
    among = Choosable(
        allowed=~np.isin(visits.buses, question.forbidden),
        required=np.isin(visits.buses, question.required),
    )
    with progress.working("Choosing the buses"):
        found = question.goal.choose(visits, among)
        curve = _curve(found, visits, among)
    chosen = found.order[: found.count]
    fleet = int(visits.in_service.any(axis=0).sum())
    by_cell = _by_cell(cells, visits, chosen)
    point = curve[found.count - 1]
    can_tell = len(reader.used) >= SIZING_FROM_DAYS and found.count > len(question.required)
    return Equipped(
        **reader.what_counts(),
        equipped=_listed(found, visits, reader),
        bus_count=found.count,
        unseen_sensed_share=point.unseen_sensed_share,
        sensed_share=float(found.shares[found.count - 1]),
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
        plan_command=equip_answer.plan_command(question, export_targets(options)),
    )


def _curve(found: Equipment, visits: Visits, among: Choosable) -> list[SensingPoint]:
    def at(shares: np.ndarray | None, nth: int) -> float | None:
        return None if shares is None or nth >= len(shares) else float(shares[nth])

    length = min(curve_length(found.count), int(among.allowed.sum()))
    return [
        SensingPoint(nth + 1, at(found.shares, nth), at(found.unseen_shares, nth), float(share))
        for nth, share in enumerate(order.random_shares(visits, among, length))
    ]


def _beats_a_random_pick(point: SensingPoint) -> bool | None:
    if point.unseen_sensed_share is None:
        return None
    gain = point.unseen_sensed_share - point.random_sensed_share
    return gain > min(CLEAR_GAIN, CLEAR_PART * point.random_sensed_share)


def _listed(found: Equipment, visits: Visits, reader: DayReader) -> pl.DataFrame:
    chosen = found.order[: found.count]
    unseen = found.unseen_shares
    rows = pl.DataFrame(
        {
            "rank": np.arange(1, found.count + 1),
            "bus_id": visits.buses[chosen].tolist(),
            "unseen_sensed_share": None if unseen is None else unseen[: found.count],
            "sensed_share": found.shares[: found.count],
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


def _gateways(question: EquipQuestion, sinks: np.ndarray) -> Gateways:
    delivery = question.delivery
    return Gateways(
        radio=delivery.radio, sink_count=int(sinks.sum()), within_s=delivery.goal.delivery_limit_s
    )
