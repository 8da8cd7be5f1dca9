"""The report over time."""

import polars as pl

from pipeline.reports import charts, pages
from pipeline.reports.charts import Figure
from pipeline.warehouse import tables
from pipeline.warehouse.home import Home
from pipeline.warehouse.trends import trend

LISTED_DAYS = 120
SERIES = ["scenario", "method"]


def page(home: Home) -> str:
    feed, churn, sinks = (trend(home, name) for name in ("feed", "churn", "sinks"))
    installed = trend(home, "installed").select(
        "day", "scenario", method=pl.lit("installed"), carried_on_time_share="on_time_share"
    )
    on_time = pl.concat([churn.select(installed.columns), installed])
    main = sinks.sort(pl.col("scenario") != "service", "scenario", "method").select(SERIES).head(1)
    verdicts = churn.join(main, on=SERIES).select("day", "verdict")
    counts = sinks.join(main, on=SERIES).select("day", "sink_count")
    listed = feed.join(verdicts, on="day", how="left").join(counts, on="day", how="left")
    core = trend(home, "core", None, None, *main.row(0)) if main.height else None
    colours = [
        charts.ORANGE if row["degraded"] or row["state"] == "blocked" else charts.BLUE
        for row in feed.to_dicts()
    ]
    marks = [
        {"blocked": "blocked"}.get(row["state"], "degraded" * row["degraded"])
        for row in feed.to_dicts()
    ]
    return pages.render(
        home,
        "history",
        main=" ".join(main.row(0)) if main.height else "",
        days=[
            row | {"linked": (home.reports / str(row["day"]) / "index.html").exists()}
            for row in listed.sort("day", descending=True).head(LISTED_DAYS).to_dicts()
        ],
        papers=sorted(path.name for path in home.reports.glob("paper-*.html")),
        sinks=charts.by_day(sinks, "sink_count", SERIES, "sinks", rangemode="tozero"),
        on_time=charts.by_day(
            on_time, "carried_on_time_share", SERIES, "on time", tickformat=".1%"
        ),
        churn=charts.by_day(churn, "jaccard", SERIES, "Jaccard", range=[0, 1.05]),
        feed=charts.figure(
            [charts.bars(feed["day"], feed["fixes"], marker={"color": colours}, text=marks)],
            charts.day_axis(feed),
            "fixes",
        ),
        core=None if core is None else _core_map(home, core),
        core_rows=[] if core is None else core.head(10).to_dicts(),
    )


def _core_map(home: Home, core: pl.DataFrame) -> Figure | None:
    def layer(name: str, low: float, high: float, **marker: object) -> dict:
        rows = core.filter(pl.col("share_of_days").is_between(low, high, closed="right"))
        notes = [f"{r['days_as_sink']} days, {r['longest_run']} in a row" for r in rows.to_dicts()]
        return charts.places(name, rows, notes, **marker)

    newest = list(home.days("results").values())[-1]
    return charts.city_map(
        tables.read(newest, "day_stops"),
        layer(
            "a sink on up to 40% of days", 0, 0.4, color=charts.ORANGE, symbol="circle-open", size=5
        ),
        layer("up to 80%", 0.4, 0.8, color=charts.GREEN, symbol="diamond", size=7),
        layer("over 80%", 0.8, 1, color=charts.BLUE, size=10),
    )
