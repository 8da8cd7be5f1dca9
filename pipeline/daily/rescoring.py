"""Every selection of a run, scored again in SQL and checked against what it claims."""

from itertools import groupby

import polars as pl

from pipeline.daily.run import Run
from pipeline.goals import kinds
from pipeline.quality import suites
from pipeline.settings import Scenario
from pipeline.warehouse.engine import Engine


def validations(run: Run) -> list[suites.Validation]:
    settings, found = run.home.settings, []
    for name, rows in groupby(run.kept("selections").to_dicts(), lambda row: row["scenario"]):
        scenario, claims = settings.daily_scenarios[name], pl.DataFrame(list(rows))
        scores = _rescored(run, name, scenario, claims).join(claims, on="method", suffix="_claimed")
        share = 1 - (pl.col("late_s") / pl.col("gathered_s")).fill_nan(0)
        checked = (
            scores.with_columns(share=share)
            .sort("method")
            .select(
                "method",
                "ends_unmet",
                delay_mismatch_s=pl.col("max_delay_s") - pl.col("max_delay_s_claimed"),
                share_mismatch=(pl.col("share") - pl.col("delivered_share")).round(12),
                over_goal=kinds.of_scenario(scenario).excess().clip(lower_bound=0),
            )
        )
        found += [
            suites.validate(
                "selections", row.drop("method"), settings, subject=f"{name}/{row['method'][0]}"
            )
            for row in checked.iter_slices(1)
        ]
    return found


def _rescored(run: Run, name: str, scenario: Scenario, claims: pl.DataFrame) -> pl.DataFrame:
    goal = kinds.of_scenario(scenario)
    sinks = run.kept("sinks", f"{name}.*").join(run.contacts.stops, on="stop_id")
    chosen = claims.select("method").join(sinks.select("method", "stop"), on="method", how="left")
    with Engine(run.home.settings) as db:
        db.attach(
            moments=run.contacts.path("moments"), traces=run.kept("traces", name), chosen=chosen
        )
        return db.rows(
            "rescore",
            model=scenario.model,
            ends=goal.ends_rule,
            within_s=goal.delivery_limit_s,
            window_s=max(1, min(goal.delivery_limit_s, *claims["max_delay_s"])),
            lines=scenario.lines and list(scenario.lines),
        )
