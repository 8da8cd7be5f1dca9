"""Each gateway and each sensor: how often it was approached and heard, and its state."""

from collections.abc import Collection
from dataclasses import asdict, fields

import polars as pl

from pipeline.measuring import answer, fitting
from pipeline.measuring.answer import Device
from pipeline.measuring.drives import Reach
from pipeline.measuring.record import HEARD, LONE, MISSED
from pipeline.measuring.silences import Verdict, instant
from pipeline.sources.uploads.devices import Kind

_SCHEMA = pl.Schema(
    zip(
        (each.name for each in fields(Device)),
        (pl.String(), pl.Int64(), pl.Float64(), *[pl.Datetime("us", "UTC")] * 2, pl.Float64()),
        strict=True,
    )
)


def states(
    kind: Kind,
    ids: list[str],
    approaches: pl.DataFrame,
    verdict: Verdict,
    misplaced: Collection[str] = (),
) -> pl.DataFrame:
    """Return a row for each id. `approaches` and the verdict's are those of the range alone."""
    silent = {
        each.id: each for each in verdict.silences if each.kind == kind.name and not each.ended
    }
    signs = pl.concat([approaches.filter(outcome=LONE), verdict.approaches.filter(outcome=HEARD)])
    last_heard = dict(signs.group_by(kind.target).agg(pl.max("t")).rows())
    # A silent device's own misses are explained, and still are its own.
    is_silent = pl.col(kind.target).is_in(list(silent))
    counted = pl.concat(
        [
            verdict.approaches.filter(~is_silent),
            approaches.filter(is_silent, pl.col("outcome").is_in([HEARD, MISSED])),
        ]
    )
    sums = counted.group_by(kind.target).agg(pl.len(), (pl.col("outcome") == HEARD).mean())
    tallies = {own: (count, round(share, 4)) for own, count, share in sums.rows()}
    rows = []
    for own in ids:
        silence = silent.get(own)
        if own in misplaced:
            state = answer.MISPLACED
        elif silence:
            state = answer.SILENT
        elif own in last_heard and (kind.name, own) not in verdict.doubtful:
            state = answer.WORKING
        else:
            state = answer.CANNOT_TELL
        count, share = tallies.get(own, (0, None))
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


def reaches(
    ids: list[str], approaches: pl.DataFrame, located: pl.DataFrame, driven: dict[str, Reach]
) -> pl.DataFrame:
    """Return each gateway's `reach_m` if its end shows, and else its `reach_at_least_m`."""
    by_stop = approaches.partition_by("stop_id", as_dict=True)
    far_m = dict(located.group_by("stop_id").agg(pl.quantile("away_m", 0.95)).rows())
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
