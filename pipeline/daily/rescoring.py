"""Every selection of a run, scored again in SQL and checked against what it claims."""

from itertools import groupby

import numpy as np
import polars as pl

from pipeline.config.scenario import Scenario
from pipeline.daily.run import Draft
from pipeline.mobility.checks import suites
from pipeline.mobility.passes import find as find_passes
from pipeline.selection.goals import kinds
from pipeline.selection.traces import Passes
from pipeline.warehouse.engine import Engine

# Under a radio, the selector's chances have seven digits.
EXACT_DIGITS = 12
RADIO_DIGITS = 6


def validations(draft: Draft) -> list[suites.Validation]:
    """Score each of a draft's selections again in SQL, and return the checks of those scores."""
    settings = draft.inputs.settings
    validated = []
    for name, rows in groupby(
        draft.saved_rows("selections").to_dicts(), lambda row: row["scenario"]
    ):
        scenario = settings.daily_scenarios[name]
        claims = pl.DataFrame(list(rows))
        scores = _rescored(draft, name, scenario, claims).join(
            claims, on="method", suffix="_claimed"
        )
        rescored = 1 - (pl.col("late_s") / pl.col("gathered_s")).fill_nan(0)
        digits = RADIO_DIGITS if scenario.has_radio else EXACT_DIGITS
        mismatch = (rescored - pl.col("delivered_share")).round(digits)
        scores = scores.with_columns(share=pl.col("delivered_share") + mismatch)
        checked = scores.sort("method").select(
            "method",
            "ends_unmet",
            delay_mismatch_s=pl.col("max_delay_s") - pl.col("max_delay_s_claimed"),
            share_mismatch=mismatch,
            over_goal=kinds.of_scenario(scenario).excess().clip(lower_bound=0),
        )
        validated += [
            suites.validate(
                "selections", row.drop("method"), settings, subject=f"{name}/{row['method'][0]}"
            )
            for row in checked.iter_slices(1)
        ]
    return validated


def _rescored(draft: Draft, name: str, scenario: Scenario, claims: pl.DataFrame) -> pl.DataFrame:
    goal = kinds.of_scenario(scenario)
    contacts = draft.contacts
    within_s = goal.delivery_limit_s
    sinks = draft.saved_rows("sinks", f"{name}.*")
    numbered = sinks.join(contacts.stops, on="stop_id").select("method", "stop")
    spans = (
        draft.saved_rows("traces", name)
        .with_row_index("trace")
        .with_columns(first_t=pl.col("started").dt.epoch("s"), last_t=pl.col("ended").dt.epoch("s"))
    )
    with Engine(draft.inputs.settings) as db:
        db.attach(moments=contacts.path("moments"), spans=spans)
        lines = scenario.lines and list(scenario.lines)
        db.attach(
            counted=db.rows("counted", model=scenario.model, lines=lines),
            chosen=claims.select("method").join(numbered, on="method", how="left"),
        )
        late_s: pl.Expr = pl.col("late_s")
        if scenario.has_radio:
            cut = contacts.needed_cut(scenario)
            passes = _rows(find_passes(cut.legs, cut.radio, contacts.mask_of(sinks)))
            low_m, high_m = cut.radio.range_m
            radio = {"low_m": low_m, "high_m": high_m, "uptime": cut.radio.uptime}
            db.attach(passes=passes)
            late_s = pl.lit(db.rows("expected_late", within_s=within_s, **radio).item())
            db.connection.execute("DROP VIEW moments")  # The delays are between passes too.
            db.attach(
                moments=passes.select(
                    "bus_id", "t", stint=0, nearest="stop", in_range=pl.concat_list("stop")
                )
            )
        return db.rows(
            "rescore",
            model=scenario.model,
            ends=goal.ends_rule,
            within_s=within_s,
            window_s=max(1, min(within_s, *claims["max_delay_s"])),
        ).with_columns(late_s=late_s)


def _rows(traces: Passes) -> pl.DataFrame:
    moment = np.repeat(np.arange(len(traces.t)), np.diff(traces.offsets))
    return pl.DataFrame(
        {
            "bus_id": pl.Series(traces.buses.tolist()).gather(traces.trace_of[moment]),
            "t": traces.t[moment],
            "stop": traces.stops,
            "distance_m": traces.distances_m,
        }
    )
