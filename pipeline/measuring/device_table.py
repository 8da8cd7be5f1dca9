"""Each gateway and each sensor: how often it was approached and heard, and its state."""

from dataclasses import asdict, fields
from datetime import date

import polars as pl

from pipeline import days
from pipeline.measuring import answer, fitting, trials
from pipeline.measuring.answer import Device
from pipeline.measuring.drives import Reach
from pipeline.measuring.heard_range import HeardRange
from pipeline.measuring.own_radios import OwnRadios
from pipeline.measuring.record import HEARD, LONE, MISSED
from pipeline.measuring.repairs import Repairs
from pipeline.measuring.silences import Silence, instant
from pipeline.radio import OWN_RADIO_COLUMNS
from pipeline.sources.uploads.device_maps import GATEWAY, Kind
from pipeline.warehouse.records import FaultKind

_SCHEMA = pl.Schema(
    zip(
        (each.name for each in fields(Device)),
        (pl.String(), pl.Int64(), pl.Float64(), *[pl.Datetime("us", "UTC")] * 2, pl.Float64()),
        strict=True,
    )
)
_STATE_OF_FAULT = {
    FaultKind.GATEWAY_MISPLACED: answer.MISPLACED,
    FaultKind.GATEWAY_LATE: answer.LATE,
    FaultKind.SENSOR_MOVED: answer.MOVED,
}
# One silence that has ended was repaired. From this many on, the gateway comes and goes.
RECURRING_SILENCES = 2


def states(
    kind: Kind, ids: list[str], heard: HeardRange, radios: OwnRadios | None = None
) -> pl.DataFrame:
    """Return a row for each id. With their own `radios`, gateways can also be weak."""
    verdict = heard.verdict
    silent = _open_silences(kind, heard)
    faults = heard.open_faults(kind.name)
    signs = pl.concat(
        rows.select(kind.target, "t")
        for rows in (
            heard.approaches.filter(outcome=LONE),
            verdict.approaches.filter(outcome=HEARD),
        )
    )
    last_heard = dict(signs.group_by(kind.target).agg(pl.max("t")).rows())
    # A silent device's own misses are explained, and still are its own.
    is_silent = pl.col(kind.target).is_in(list(silent))
    of_the_silent = heard.approaches.filter(is_silent, pl.col("outcome").is_in([HEARD, MISSED]))
    counted = pl.concat(
        rows.select(kind.target, "outcome")
        for rows in (verdict.approaches.filter(~is_silent), of_the_silent)
    )
    sums = counted.group_by(kind.target).agg(pl.len(), (pl.col("outcome") == HEARD).mean())
    tallies = {own: (count, round(share, 4)) for own, count, share in sums.rows()}
    rows = []
    for own in ids:
        silence = silent.get(own)
        count, share = tallies.get(own, (0, None))
        radio = radios.of_stop(own) if radios else None
        has_a_record = radio.can_be_judged if radio else count >= answer.MANY_APPROACHES
        is_in_doubt = (kind.name, own) in verdict.doubtful and not has_a_record
        if own in faults:
            state = _STATE_OF_FAULT[faults[own].fault.kind]
        elif silence:
            state = answer.SILENT
        elif radio and radio.is_weak:
            state = answer.WEAK
        elif own in last_heard and not is_in_doubt:
            state = answer.WORKING
        else:
            state = answer.CANNOT_TELL
        device = Device(
            state=state,
            approaches=count,
            heard_share=share,
            last_heard=instant(last_heard[own]) if own in last_heard else None,
            silent_since=silence.since if silence else None,
            share_lost=silence.share_lost if silence else None,
        )
        rows.append(asdict(device))
    return pl.DataFrame(rows, _SCHEMA).insert_column(0, pl.Series(kind.target, ids, pl.String))


def reaches(ids: list[str], heard: HeardRange, driven: dict[str, Reach]) -> pl.DataFrame:
    """Return each gateway's `reach_m` if its end shows, and else its `reach_at_least_m`."""
    approaches = heard.verdict.approaches
    by_stop = approaches.partition_by("stop_id", as_dict=True)
    far_m = dict(heard.located.group_by("stop_id").agg(pl.quantile("away_m", 0.95)).rows())
    rows = []
    for stop_id in ids:
        reach_m = fitting.own_reach_m(by_stop.get((stop_id,), approaches.clear()))
        drive = driven.get(stop_id)
        if reach_m is None and drive and drive.range_m:
            reach_m = drive.far_m
        at_least_m = drive.far_m if drive else far_m.get(stop_id)
        rows.append((reach_m, at_least_m if reach_m is None else None))
    schema = {"reach_m": pl.Float64, "reach_at_least_m": pl.Float64}
    return pl.DataFrame(rows, schema, orient="row").select(pl.all().round())


def own_radios(
    ids: list[str], heard: HeardRange, radios: OwnRadios, tries: float, timezone: str
) -> pl.DataFrame:
    """Return each gateway's own radio as it is now. It is blank where the log cannot tell."""
    silent = _open_silences(GATEWAY, heard)
    faults = heard.open_faults(GATEWAY.name)
    rows: list[tuple[float | None, ...]] = []
    for stop_id in ids:
        own = radios.of_stop(stop_id)
        is_known = radios.are_measured or own.approaches >= fitting.ENOUGH_APPROACHES
        uptime = trials.with_tries(own.radio, tries).uptime * _working_part(
            stop_id, heard, timezone
        )
        if stop_id in silent and stop_id not in faults:
            rows.append((*own.radio.range_m, 0))
        elif is_known and stop_id not in faults:
            rows.append((*own.radio.range_m, round(uptime, 3)))
        else:
            rows.append((None, None, None))
    return pl.DataFrame(rows, dict.fromkeys(OWN_RADIO_COLUMNS, pl.Float64), orient="row")


def repair_gains(
    ids: list[str], heard: HeardRange, repairs: Repairs, timezone: str
) -> pl.DataFrame:
    """Return each gateway's `repair_gain`, and the days on which it was measured."""
    silent = _open_silences(GATEWAY, heard)
    faults = heard.open_faults(GATEWAY.name)
    rows: list[tuple[float | date | None, ...]] = []
    for stop_id in ids:
        fault = faults.get(stop_id)
        if fault and fault.fault.kind is FaultKind.GATEWAY_MISPLACED:
            gain = None  # It is not known which buses pass it.
        elif fault:
            gain = repairs.of_useless(stop_id, days.start_of(fault.since, timezone))
        elif stop_id in silent:
            gain = repairs.of_useless(stop_id, silent[stop_id].since)
        else:
            gain = repairs.of_working(stop_id)
        rows.append((gain.share, gain.first_day, gain.last_day) if gain else (None, None, None))
    schema = {"repair_gain": pl.Float64, "gain_first_day": pl.Date, "gain_last_day": pl.Date}
    return pl.DataFrame(rows, schema, orient="row")


def _open_silences(kind: Kind, heard: HeardRange) -> dict[str, Silence]:
    silences = heard.verdict.silences
    return {each.id: each for each in silences if each.kind == kind.name and not each.ended}


def _working_part(stop_id: str, heard: HeardRange, timezone: str) -> float:
    """Return the part of the logged days on which a gateway that comes and goes was not silent."""
    own = [
        each for each in heard.verdict.silences if (each.kind, each.id) == (GATEWAY.name, stop_id)
    ]
    if len(own) < RECURRING_SILENCES:
        return 1
    bounds = [days.bounds_s(each.day, timezone) for each in heard.logged_days]
    return 1 - sum(each.part_of(day) for each in own for day in bounds) / max(len(bounds), 1)
