"""The report over time."""

from dataclasses import dataclass
from datetime import date
from typing import Any

import polars as pl

from pipeline.operations.overview import Overview
from pipeline.reports import best_set, charts, daily_sets, maps, pages, paper
from pipeline.reports.day import LEADING
from pipeline.reports.periods import Periods
from pipeline.warehouse import datasets, day_state, tables, views
from pipeline.warehouse import stops as stop_store
from pipeline.warehouse.day_state import Quality
from pipeline.warehouse.derived import whole_of
from pipeline.warehouse.home import Home, once_per_snapshot
from pipeline.warehouse.trends import CORE_NOTE, trend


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
    """Return the names of the reproductions of the paper that are up to date."""
    names = sorted(path.name for path in home.reports.glob("paper-*.html"))
    return [name for name in names if paper.is_up_to_date(home, name)]


def page(home: Home, overview: Overview) -> str:
    """Return the history page."""
    run = listed_days(whole_of(home))  # The page's fingerprint holds a digest of this list.
    sound = [row.day for row in run if row.quality is Quality.SOUND]
    periods = Periods.of(sound)
    lead = pl.col("scenario").replace_strict(LEADING, default=len(LEADING))
    selections = trend(home, "sinks").filter(pl.col("day").is_in(sound))
    selections = selections.sort(lead, "scenario", "method", "day")
    main = selections.join(selections.head(1), on=["scenario", "method"], how="semi")
    shares = dict(overview.scores.select("day", "delivered_share").rows())
    measured = dict(overview.scores.select("day", "measured_share").rows())
    counts = dict(main.select("day", "sink_count").rows())
    lines = trend(home, "lines").filter(pl.col("hours_per_day") > 0)
    return pages.render(
        home,
        "history",
        overview=overview,
        periods=periods,
        main=main["scenario"][0] if main.height else "",
        days=[
            vars(row)
            | {
                "measured": measured.get(row.day),
                "share": shares.get(row.day),
                "sink_count": counts.get(row.day),
            }
            for row in reversed(run)
        ],
        papers=paper_pages(home),
        share=charts.standing_share(overview.scores, overview.events),
        lines=lines.to_dicts(),
        churn=daily_sets.churn(selections, trend(home, "churn"), periods),
        feed=_feed_chart(run),
        core_note=CORE_NOTE,
        **(_with_maps(home, overview, periods, main) if sound else {}),
    )


def _with_maps(
    home: Home, overview: Overview, periods: Periods, main: pl.DataFrame
) -> dict[str, Any]:
    """Return the parts of the page that have a map. `main` is the leading scenario's selections."""
    edition = stop_store.on(home, periods.sound[-1])
    background = maps.Background(home, periods.sound, edition)
    own_sinks = views.query(
        home,
        "SELECT day, site_id, stop_id, name, lat, lon FROM sinks WHERE scenario = $scenario AND "
        "method = $method",
        scenario=main["scenario"][0] if main.height else None,
        method=main["method"][0] if main.height else None,
    ).join(main, on="day", how="semi")
    standing = _standing_sinks(overview)
    parts: dict[str, Any] = {
        "standing": _standing_map(background, standing),
        "standing_rows": standing.to_dicts(),
    }
    listed = [edition, standing]
    if overview.rolling.days:
        sets = tables.read(datasets.STANDING.current(home), "standing_sinks")
        installed = overview.scores.join(
            sets.filter(origin="installed"), on="valid_from", how="semi"
        )
        shares = installed.select("day", "delivered_share")
        parts["best"] = best_set.of(overview.rolling, periods, background, own_sinks, shares)
        listed.append(parts["best"].places)
    if own_sinks["day"].n_unique() > 1:
        core = daily_sets.core_places(own_sinks, home.settings.drift.across_street_m)
        parts |= {"core": daily_sets.core_map(background, core), "core_rows": core.to_dicts()}
    return parts | {"stops": maps.searchable(*listed)}


def _standing_sinks(overview: Overview) -> pl.DataFrame:
    """Return the standing set with each sink's `state`, and those that need a visit first."""
    silent = [each.id for each in overview.silent if each.kind == "gateway"]
    state = (
        pl.when(pl.col("stop_id").is_in(silent))
        .then(pl.lit("silent"))
        .when("idle")
        .then(pl.lit("idle"))
    )
    rows = overview.sinks.with_columns(state=state)
    return maps.numbered(rows.sort("state", descending=True, nulls_last=True, maintain_order=True))


def _standing_map(background: maps.Background, sinks: pl.DataFrame) -> charts.Figure | None:
    return background.map(
        maps.sinks("sinks", sinks.filter(pl.col("state").is_null())),
        maps.sinks("idle", sinks.filter(state="idle"), color="#55636f", symbol="square"),
        maps.sinks("silent", sinks.filter(state="silent"), color=charts.RED, symbol="x", size=15),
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
