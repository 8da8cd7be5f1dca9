"""The report over time."""

from dataclasses import dataclass
from datetime import date

import numpy as np
import polars as pl

from pipeline.geography import METRES_PER_DEGREE
from pipeline.operations.overview import Overview
from pipeline.reports import charts, maps, pages, paper
from pipeline.warehouse import datasets, day_state, views
from pipeline.warehouse import stops as stop_store
from pipeline.warehouse.day_state import Quality
from pipeline.warehouse.derived import whole_of
from pipeline.warehouse.home import Home, once_per_snapshot
from pipeline.warehouse.trends import trend

LISTED_DAYS = 120
LISTED_LINES = 8
CORE_FROM = 0.5  # A place belongs to the core if it has a sink on this part of the days.


@dataclass(frozen=True)
class ListedDay:
    day: date
    quality: Quality
    is_stale: bool
    fixes: int
    buses: int
    has_page: bool


@once_per_snapshot
def listed_days(home: Home) -> list[ListedDay]:
    """Return each day that has been run, as the page lists it."""
    fixes = {day: each.record for day, each in datasets.FIXES.by_day(home).items()}
    stale = day_state.stale_days(home)
    with_pages = set(datasets.REPORTS.days(home))
    return [
        ListedDay(
            day,
            quality,
            is_stale=day in stale,
            fixes=fixes[day].fixes if day in fixes else 0,
            buses=fixes[day].buses if day in fixes else 0,
            has_page=day in with_pages and pages.has_day(home, day),
        )
        for day, quality in day_state.qualities(home).items()
    ]


def paper_pages(home: Home) -> list[str]:
    names = sorted(path.name for path in home.reports.glob("paper-*.html"))
    return [name for name in names if paper.is_up_to_date(home, name)]


def page(home: Home, overview: Overview) -> str:
    run = listed_days(whole_of(home))  # The page's fingerprint holds a digest of this list.
    sound = [row.day for row in run if row.quality is Quality.SOUND]
    sinks = trend(home, "sinks").filter(pl.col("day").is_in(sound))
    main = sinks.sort(
        pl.col("scenario") != "delivery", pl.col("scenario") != "service", "scenario", "method"
    ).head(1)
    own = sinks.join(main.select("scenario", "method"), on=["scenario", "method"])
    core = _core_places(home, own) if own.height > 1 else None
    background = maps.Background(home, sound, stop_store.on(home, sound[-1])) if sound else None
    shares = dict(overview.scores.select("day", "delivered_share").rows())
    measured = dict(overview.scores.select("day", "measured_share").rows())
    counts = dict(own.select("day", "sink_count").rows())
    lines = trend(home, "lines")
    return pages.render(
        home,
        "history",
        overview=overview,
        main=main["scenario"][0] if main.height else "",
        days=[
            vars(row)
            | {
                "measured": measured.get(row.day),
                "share": shares.get(row.day),
                "sink_count": counts.get(row.day),
            }
            for row in run[::-1][:LISTED_DAYS]
        ],
        papers=paper_pages(home),
        share=charts.standing_share(overview.scores, overview.events),
        standing=background and _standing_map(background, overview.sinks),
        idle=overview.sinks.filter("idle").to_dicts(),
        lines=lines.filter(pl.col("hours_per_day") >= home.settings.drift.line_min_hours)
        .head(LISTED_LINES)
        .to_dicts(),
        sinks=charts.figure(
            [charts.daily_line("", own, "sink_count")],
            charts.day_axis(own),
            {"title": "sinks", "rangemode": "tozero"},
        ),
        feed=_feed_chart(run),
        core=background and core is not None and _core_map(background, core),
        core_rows=[] if core is None else core.head(10).to_dicts(),
    )


def _standing_map(background: maps.Background, sinks: pl.DataFrame) -> charts.Figure | None:
    is_idle = pl.col("idle").fill_null(False)
    return background.map(
        maps.sinks("sinks", sinks.filter(~is_idle)),
        maps.places("idle", sinks.filter(is_idle), color=charts.RED, symbol="x", size=9),
    )


def _feed_chart(run: list[ListedDay]) -> charts.Figure | None:
    rows = pl.DataFrame(
        [(row.day, row.fixes, row.quality is not Quality.SOUND) for row in run],
        schema={"day": pl.Date, "fixes": pl.Int64, "flawed": pl.Boolean},
        orient="row",
    )
    kinds = {
        "sound": (False, {"color": charts.BLUE}),
        "degraded or blocked": (True, {"color": charts.ORANGE, "pattern": {"shape": "/"}}),
    }
    data = [
        charts.bars(
            rows.filter(flawed=flawed)["day"],
            rows.filter(flawed=flawed)["fixes"],
            name=name,
            marker=marker,
            width=0.8 * charts.DAY_MS,
        )
        for name, (flawed, marker) in kinds.items()
    ]
    return charts.figure(
        data, charts.day_axis(rows), "positions", barmode="overlay", showlegend=True
    )


def _core_places(home: Home, selections: pl.DataFrame) -> pl.DataFrame:
    """Count days by place. A stop across the street from a more often chosen one is part of it."""
    scenario, method = selections.select("scenario", "method").row(0)
    chosen = views.query(
        home,
        "SELECT day, site_id, stop_id, name, lat, lon FROM sinks WHERE scenario = $scenario AND "
        "method = $method",
        scenario=scenario,
        method=method,
    ).join(selections, on="day", how="semi")
    sites = chosen.sort("day").group_by("site_id").agg("day", pl.col(stop_store.FIELDS).last())
    sites = sites.sort(pl.col("day").list.len(), "site_id", descending=[True, False])
    squeeze = np.cos(np.radians(sites["lat"][0]))
    metres = sites.select("lat", pl.col("lon") * squeeze).to_numpy() * METRES_PER_DEGREE
    place = np.full(sites.height, -1)
    for site in range(sites.height):
        if place[site] < 0:
            close = np.hypot(*(metres - metres[site]).T) <= home.settings.drift.across_street_m
            place[close & (place < 0)] = site
    places = sites.group_by(place=pl.Series(place), maintain_order=True).agg(
        pl.col(stop_store.FIELDS).first(), days=pl.col("day").explode().n_unique(), stops=pl.len()
    )
    places = places.with_columns(share=pl.col("days") / selections.height)
    return places.sort("days", descending=True, maintain_order=True)


def _core_map(background: maps.Background, core: pl.DataFrame) -> charts.Figure | None:
    def layer(name: str, low: float, high: float, **marker: object) -> maps.Layer:
        rows = core.filter(pl.col("share").is_between(low, high, closed="left"))
        return maps.sinks(
            name, rows, [f"a sink on {count} days" for count in rows["days"]], **marker
        )

    return background.map(
        layer(
            "on a quarter of the days or more",
            CORE_FROM / 2,
            CORE_FROM,
            color=charts.ORANGE,
            symbol="square",
            size=7,
        ),
        layer("on half of the days or more", CORE_FROM, 2, size=11),
    )
