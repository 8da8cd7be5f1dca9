"""The report of one day."""

from bisect import bisect_left
from datetime import date
from typing import Any

import polars as pl

from pipeline import words
from pipeline.config.scenario import Scenario
from pipeline.drift.rolling.stored import in_words
from pipeline.reports import charts, maps, pages
from pipeline.reports.charts import Figure
from pipeline.selection.goals import kinds
from pipeline.warehouse import datasets, tables
from pipeline.warehouse.derived import whole_of
from pipeline.warehouse.home import Home, once_per_snapshot
from pipeline.warehouse.partitions import Version
from pipeline.warehouse.records import Results

LEADING = {"delivery": 0, "service": 1}


def page(
    home: Home,
    day: date,
    results: Results,
    drift: Version | None,
    standing: Version | None,
    heard: Version | None,
    rolled: Version | None,
) -> str:
    """Return a day's page, from its results and those of its derived datasets that exist."""
    lead = pl.col("scenario").replace_strict(LEADING, default=len(LEADING))
    selections = tables.read(results, "selections").sort(lead, "scenario", "method")
    # Of a scenario's methods the exact one, which sorts first, is its best answer.
    shown = selections.unique("scenario", keep="first", maintain_order=True).to_dicts()
    day_stops = tables.read(results, "day_stops")
    background = maps.Background(home, [day], day_stops)
    status = tables.read(results, "bus_status")
    checks = pl.concat(tables.read(each, "checks") for each in (results, heard))
    is_problem = ~pl.col("passed") & (pl.col("severity") != "info")
    return pages.render(
        home,
        "day",
        day=day,
        facts=tables.read(results, "days").row(0, named=True),
        neighbours=neighbours(whole_of(home), day),
        stops=maps.searchable(day_stops, tables.read(drift, "sink_changes")),
        rolling=tables.read(rolled, "rolling_scores").to_dicts(),
        rolling_changes=[
            in_words(row) for row in tables.read(rolled, "rolling_changes").to_dicts()
        ],
        blocked=results.record.blocked,
        standing=_standing_shares(standing, heard),
        selections=selections.to_dicts(),
        scenarios=[
            _scenario(row, results, drift, background, leads=n == 0) for n, row in enumerate(shown)
        ],
        reasons=status["reason"]
        .drop_nulls()
        .value_counts()
        .sort("count", "reason", descending=[True, False])
        .to_dicts(),
        problems=checks.filter(is_problem).to_dicts(),
        others=checks.filter(~is_problem).to_dicts(),
    )


def neighbours(home: Home, day: date) -> dict[str, tuple[date, bool]]:
    """Return the "previous" and the "next" day that were run, each with whether it has its page."""
    run = _days_run(home)
    nth = bisect_left(run, day)
    adjacent = {"previous": run[:nth][-1:], "next": run[nth + 1 : nth + 2]}
    return {which: (own[0], pages.has_day(home, own[0])) for which, own in adjacent.items() if own}


@once_per_snapshot
def _days_run(home: Home) -> list[date]:
    return list(datasets.RESULTS.by_day(home))


def _standing_shares(standing: Version | None, heard: Version | None) -> dict[str, Any] | None:
    """Return the standing set's size and its share of the day, and what was measured."""
    gathered_s, late_s = tables.read(standing, "line_days")["gathered_s", "late_s"].sum().row(0)
    if not gathered_s:
        return None
    measured = tables.read(heard, "measured_lines")["measured_s", "arrived_s", "planned_s"]
    measured_s, arrived_s, planned_s = measured.sum().row(0)
    return {
        "sink_count": tables.read(standing, "sink_days").height,
        "delivered_share": 1 - late_s / gathered_s,
        "measured_share": arrived_s / measured_s if measured_s else None,
        "planned_share": planned_s / measured_s if measured_s else None,
    }


def _scenario(
    selection: dict[str, Any],
    results: Results,
    drift: Version | None,
    background: maps.Background,
    *,
    leads: bool,
) -> dict[str, Any]:
    name = selection["scenario"]
    key = {"scenario": name, "method": selection["method"]}
    late = tables.read(drift, "late_places").filter(**key, against="previous day")
    delays, sinks = (tables.read(results, table).filter(**key) for table in ("delays", "sinks"))
    curve = tables.read(results, "curves").filter(scenario=name).sort("sink_count")
    is_delivery = not kinds.of_scenario(results.record.scenarios[name]).bounds_every_delay
    changes = tables.read(drift, "sink_changes").filter(**key)
    is_new = pl.col("stop_id").is_in(changes.filter(change="added")["stop_id"].implode())
    sinks = maps.numbered(sinks.sort("rank", "stop_id")).with_columns(
        is_new=pl.when(is_new).then(pl.lit("new"))
    )
    dropped = changes.filter(change="removed").with_row_index("number", sinks.height + 1)
    notes = [
        f"{words.counted(row['buses_served'], 'bus', 'buses')}; "
        + (
            f"{words.percent(row['share_lost_if_failed'], 2)} of the data lost"
            if is_delivery
            else f"a delay of {words.duration(row['delay_if_failed_s'])}"
        )
        + " if it fails"
        for row in sinks.to_dicts()
    ]
    noted = sinks.with_columns(note=pl.Series(notes, dtype=pl.String))
    late_notes = [
        f"line {row['line'] or 'unknown'}: {words.duration(row['late_s'])} late"
        for row in late.to_dicts()
    ]
    return selection | {
        "drift": next(iter(tables.read(drift, "comparisons").filter(**key).to_dicts()), None),
        "coverage": tables.read(results, "coverage").filter(scenario=name).to_dicts(),
        "is_delivery": is_delivery,
        "radio": Scenario(**results.record.scenarios[name]).radio(
            results.record.settings["radius_m"]
        ),
        "sinks": sinks.to_dicts(),
        "dropped": dropped.to_dicts(),
        "map": background.map(
            *([maps.stops(tables.read(results, "day_stops"))] if leads else []),
            *(
                []
                if is_delivery
                else [maps.late("late with the previous day's set", late, late_notes)]
            ),
            maps.places("dropped", dropped, color=charts.RED, symbol="x-thin-open", size=7),
            _sink_layer("kept" if changes.height else "sinks", noted.filter(~is_new)),
            _sink_layer("new", noted.filter(is_new), color=charts.GREEN, symbol="triangle-up"),
        ),
        "curve": charts.share_curve(curve, selection["sink_count"], selection["delivered_share"])
        if is_delivery
        else _delay_curve(curve, selection),
        "delays": charts.figure(
            [
                charts.bars(
                    delays["delay_min"], delays["seconds"] / max(int(delays["seconds"].sum()), 1)
                )
            ],
            "minutes between two deliveries",
            {"title": "of the data", "tickformat": ".0%"},
        ),
    }


def _sink_layer(name: str, sinks: pl.DataFrame, **marker: Any) -> maps.Layer:
    return maps.sinks(name, sinks, sinks["note"].to_list(), **marker)


def _delay_curve(curve: pl.DataFrame, selection: dict[str, Any]) -> Figure | None:
    label = "proven optimum" if selection["proven_optimal"] else "this set"
    mode = "lines" if curve.height > 1 else "markers"
    return charts.figure(
        [
            charts.line(
                "greedy", curve["sink_count"], curve["max_delay_s"] / 60, shape="hv", mode=mode
            ),
            charts.star(label, selection["sink_count"], selection["max_delay_s"] / 60),
        ],
        "sinks",
        {
            "title": "maximum delay (minutes)",
            "type": "log",
            "tickvals": [5, 10, 20, 30, 45, 60, 120, 240, 480, 960],
        },
        showlegend=True,
    )
