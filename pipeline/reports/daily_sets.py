"""The part of the history page about the sets that were chosen for single days."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from pipeline.geography import METRES_PER_DEGREE
from pipeline.reports import charts, maps
from pipeline.reports.charts import Figure
from pipeline.reports.periods import Periods
from pipeline.warehouse import stops as stop_store

CORE_FROM = 0.5  # A place belongs to the core if it has a sink on this part of the days.


@dataclass(frozen=True)
class Churn:
    """How one selector's set changed from day to day."""

    scenario: str
    method: str
    means: dict[str, float | None]  # Over all its days.
    counts: Figure | None
    carried: Figure | None


def churn(selections: pl.DataFrame, compared: pl.DataFrame, periods: Periods) -> list[Churn]:
    """Return it for each scenario and method, from the trends `sinks` and `churn`."""
    keys = ["scenario", "method"]
    rows = selections.join(compared.drop_nulls("added"), on=["day", *keys], maintain_order="left")
    rows = rows.with_columns(kept=pl.col("sink_count") - pl.col("added"))
    by_selector = []
    for (scenario, method), own in rows.group_by(keys, maintain_order=True):
        figures = own.select("day", "kept", "added", "removed", carried="carried_delivered_share")
        means = figures.drop("day").mean().row(0, named=True)
        grouped = periods.means(figures).sort("day")
        by_selector.append(
            Churn(scenario, method, means, _counts(grouped, periods), _carried(grouped))
        )
    return by_selector


def _counts(rows: pl.DataFrame, periods: Periods) -> Figure | None:
    series = [
        ("kept", rows["kept"], {"color": charts.BLUE}),
        ("added", rows["added"], {"color": charts.GREEN, "opacity": 0.6}),
        ("removed", -rows["removed"], {"color": charts.RED, "pattern": {"shape": "/"}}),
    ]
    bars = [
        charts.bars(
            rows["day"], counts.round(1), name=name, marker=marker, width=periods.bar_width_ms
        )
        for name, counts, marker in series
    ]
    return charts.figure(bars, charts.day_axis(rows), "sinks", barmode="relative", showlegend=True)


def _carried(rows: pl.DataFrame) -> Figure | None:
    known = rows.drop_nulls("carried")
    series = [charts.line("", known["day"], known["carried"])]
    return charts.figure(series, charts.day_axis(rows), charts.share_axis(series))


def core_places(chosen: pl.DataFrame, across_street_m: float) -> pl.DataFrame:
    """Return the places that often have a sink, with their days.

    A stop across the street from one that is chosen more often is part of that place.
    """
    sites = chosen.sort("day").group_by("site_id").agg("day", pl.col(stop_store.FIELDS).last())
    sites = sites.sort(pl.col("day").list.len(), "site_id", descending=[True, False])
    squeeze = np.cos(np.radians(sites["lat"][0]))
    metres = sites.select("lat", pl.col("lon") * squeeze).to_numpy() * METRES_PER_DEGREE
    place = np.full(sites.height, -1)
    for site in range(sites.height):
        if place[site] < 0:
            close = np.hypot(*(metres - metres[site]).T) <= across_street_m
            place[close & (place < 0)] = site
    places = sites.group_by(place=pl.Series(place), maintain_order=True).agg(
        pl.col(stop_store.FIELDS).first(), days=pl.col("day").explode().n_unique(), stops=pl.len()
    )
    places = places.with_columns(share=pl.col("days") / chosen["day"].n_unique())
    often = places.filter(pl.col("share") >= CORE_FROM / 2)
    return maps.numbered(often.sort("days", descending=True, maintain_order=True))


def core_map(background: maps.Background, core: pl.DataFrame) -> Figure | None:
    """Return a map of the stops by how often they were in a daily set."""

    def layer(name: str, rows: pl.DataFrame, **marker: object) -> maps.Layer:
        notes = [f"a sink on {count} days" for count in rows["days"]]
        return maps.sinks(name, rows, notes, **marker)

    is_core = pl.col("share") >= CORE_FROM
    square = {"color": charts.ORANGE, "symbol": "square", "size": 7}
    return background.map(
        layer("on a quarter of the days or more", core.filter(~is_core), **square),
        layer("on half of the days or more", core.filter(is_core), size=11),
    )
