"""The report of one day."""

from datetime import date
from typing import Any

import numpy as np
import polars as pl

from pipeline.reports import charts, pages
from pipeline.reports.charts import Figure
from pipeline.warehouse import tables
from pipeline.warehouse.home import Home
from pipeline.warehouse.partitions import Version


def page(
    home: Home, day: date, results: Version, drift: Version | None, verdicts: pl.DataFrame
) -> str:
    selections = tables.read(results, "selections")
    # The service model is the one to build on, and the exact set its best answer.
    shown = selections.sort(pl.col("scenario") != "service", "scenario", "method").unique(
        "scenario", keep="first", maintain_order=True
    )
    status = tables.read(results, "bus_status")
    reasons = status["reason"].drop_nulls().value_counts().sort("count", "reason")
    return pages.render(
        home,
        "day",
        day=day,
        facts=tables.read(results, "days").row(0, named=True),
        blocked=results.meta["blocked"],
        selections=selections.to_dicts(),
        scenarios=[_scenario(row, results, drift, verdicts) for row in shown.to_dicts()],
        buses=charts.figure(
            [
                charts.bars(
                    reasons["count"],
                    reasons["reason"],
                    orientation="h",
                    text=reasons["count"].to_list(),
                )
            ],
            "buses",
            {"ticksuffix": " "},
        ),
        checks=tables.read(results, "checks").sort("passed", maintain_order=True).to_dicts(),
    )


def _scenario(
    selection: dict[str, Any], results: Version, drift: Version | None, verdicts: pl.DataFrame
) -> dict[str, Any]:
    name = selection["scenario"]
    key = {"scenario": name, "method": selection["method"]}
    late = tables.read(drift, "late_places").filter(**key, against="previous day")
    delays = tables.read(results, "delays").filter(**key)
    share = 100 * delays["seconds"] / max(delays["seconds"].sum(), 1)
    return selection | {
        "drift": next(iter(verdicts.filter(**key).to_dicts()), None),
        "late": late.head(10).to_dicts(),
        "coverage": tables.read(results, "coverage").filter(scenario=name).to_dicts(),
        "map": _map(results, tables.read(drift, "sink_changes").filter(**key), late, key),
        "curve": _curve(results, name),
        "delays": charts.figure(
            [charts.bars(delays["delay_min"], share)], "delay (minutes)", "% of the data"
        ),
    }


def _map(
    results: Version, changes: pl.DataFrame, late: pl.DataFrame, key: dict[str, str]
) -> Figure | None:
    sinks = tables.read(results, "sinks").filter(**key)
    added, removed = changes.filter(change="added"), changes.filter(change="removed")
    is_new = pl.col("stop_id").is_in(added["stop_id"].implode())

    def layer(name: str, rows: pl.DataFrame, **marker: Any) -> dict[str, Any]:
        notes = [
            f"{row['buses_served']:,} buses; {row['delay_if_failed_s']:,} s if it fails"
            for row in rows.iter_rows(named=True)
        ]
        return charts.places(name, rows, notes, line={"color": "white", "width": 0.5}, **marker)

    late_min = late["late_s"].to_numpy() / 60
    return charts.city_map(
        tables.read(results, "day_stops"),
        charts.places(
            "late with the previous set",
            late,
            [
                f"line {line or 'unknown'}: {m:,.0f} min late"
                for line, m in zip(late["line"], late_min, strict=True)
            ],
            color=charts.PURPLE,
            opacity=0.45,
            size=np.clip(8 + 1.5 * np.sqrt(late_min), 10, 36).round().tolist(),
        ),
        charts.places("removed", removed, color=charts.RED, symbol="x", size=6),
        layer(
            "sinks kept" if changes.height else "sinks",
            sinks.filter(~is_new),
            color=charts.BLUE,
            size=7,
        ),
        layer(
            "sinks added", sinks.filter(is_new), color=charts.GREEN, symbol="triangle-up", size=9
        ),
    )


def _curve(results: Version, name: str) -> Figure | None:
    curve = tables.read(results, "curves").filter(scenario=name).sort("sink_count")
    best = tables.read(results, "selections").filter(scenario=name, method="exact")
    label = "optimum" if best["proven_optimal"].all() else "best found"
    star = {"color": charts.RED, "symbol": "star", "size": 15}
    return charts.figure(
        [
            charts.line(
                "greedy",
                curve["sink_count"],
                curve["max_delay_s"] / 60,
                shape="hv",
                mode="lines" if curve.height > 1 else "markers",
            ),
            charts.line(
                label, best["sink_count"], best["max_delay_s"] / 60, mode="markers", marker=star
            ),
        ],
        "sinks",
        {
            "title": "maximum delay (minutes)",
            "type": "log",
            "tickvals": [5, 10, 20, 30, 45, 60, 120, 240, 480, 960],
        },
        showlegend=True,
    )
