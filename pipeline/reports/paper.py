"""One self-contained page: the paper's table and figures from a stored day, beside its own."""

from collections.abc import Callable
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from pipeline import words
from pipeline.planning.paper import reproduction
from pipeline.planning.paper.reproduction import Reproduction
from pipeline.reports import charts, pages
from pipeline.reports.charts import Figure
from pipeline.selection import sizing
from pipeline.warehouse import datasets, day_state, derived, files
from pipeline.warehouse.derived import Derived
from pipeline.warehouse.home import Home

# Table 2 of Cruz, Couto and Costa (2017): buses, stops visited and pinned stops, by filter.
PUBLISHED = {
    None: (6683, 6272, 1266),
    7200: (5429, 6272, 1085),
    3600: (4104, 6266, 933),
    1800: (4104, 6218, 641),
}


# The page takes minutes to write, so one that is out of date is no longer linked or served.
PAPER_PAGES = Derived(
    dataset=datasets.PAPER_PAGES,
    inputs=day_state.RESULTS.inputs | {"selection settings": derived.settings("exact", "sizing")},
)


def is_up_to_date(home: Home, name: str) -> bool:
    """Say whether the page of this name still holds. An earlier release's has no fingerprint."""
    named = [day for day in datasets.FIXES.days(home) if name == f"paper-{day}.html"]
    reasons = derived.out_of_date(home, PAPER_PAGES, named).values()
    return bool(named) and all(each == [derived.MISSING] for each in reasons)


def write(home: Home, day: date) -> dict[str, Any]:
    """Write the paper's table and figures for a day, and return them with the page's path."""
    figures: dict[str, Any] = {}

    def build(limited: Home, day: date, draft: Path) -> dict[str, str]:
        figures.update(_write(derived.whole_of(limited), day))
        return {}

    derived.update(home, PAPER_PAGES, build, [day], what="Reproducing the paper", force=True)
    return figures


def _write(home: Home, day: date) -> dict[str, Any]:
    reproduced = reproduction.measure(home, day)
    figures: dict[str, Any] = {
        "table_2": [{"filter_s": each.filter_s, **each.table_row} for each in reproduced.filtered],
        "city_gaps": [
            {"filter_s": each.filter_s, **gap} for each in reproduced.filtered for gap in each.gaps
        ],
        "grids": [
            {
                "stops": stops,
                "buses": buses,
                "worst_mean_gap": max(gap.mean for gap in gaps),
                "worst_single_gap": max(gap.worst for gap in gaps),
                "unproven": sum(gap.unproven for gap in gaps),
            }
            for (stops, buses), gaps in reproduced.grids.items()
        ],
    }
    page = pages.render(
        home,
        "paper",
        day=day,
        script=pages.plotly_js(),
        published=PUBLISHED,
        gaps_in_words=gaps_in_words(figures["city_gaps"]),
        stops=reproduced.stops,
        over_two_hours=float((reproduced.longest_gaps_s > 7200).mean()),
        needs=sizing.needs(home.settings.sizing, 7200),
        figure_5=[_figure_5(pl.DataFrame(gaps)) for gaps in reproduced.grids.values()],
        figure_6=_figure_6(reproduced.longest_gaps_s),
        figure_7=_figure_7(reproduced),
        figure_8=_figure_8(reproduced),
        **figures,
    )
    path = home.reports / f"paper-{day}.html"
    files.write_atomically(path, page)
    return {"page": path, **figures}


def gaps_in_words(city_gaps: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """Give each result its unit: sinks under a delay goal, and time under a budget."""

    def sinks(count: int) -> str:
        return words.counted(count, "sink")

    rows = []
    said: Callable[[int], str]
    for case in city_gaps:
        if case["budget"] is None:
            goal = f"within {words.duration(case['max_delay_s'])}"
            said = sinks
        else:
            goal = sinks(case["budget"])
            said = words.duration
        rows.append(
            {
                "filter": words.duration(case["filter_s"]),
                "ends": case["ends"],
                "goal": goal,
                "greedy": said(case["greedy"]),
                "optimum": said(case["optimum"])
                + ("" if case["proven_optimal"] else " (not proven)"),
                "gap": case["gap"],
            }
        )
    return rows


def _figure_5(gaps: pl.DataFrame) -> Figure | None:
    bars = {"type": "data", "array": gaps["half_interval"].to_list(), "thickness": 1, "width": 2}
    ends = gaps["removed"].gather([0, -1])
    return charts.figure(
        [
            charts.line("mean gap, 95% interval", gaps["removed"], gaps["mean"], error_y=bars),
            charts.line("the paper's bound", ends, pl.Series([0.1, 0.1]), 1, mode="lines"),
        ],
        "stops removed",
        {"title": "gap in delay", "tickformat": ".0%"},
    )


def _figure_6(longest_s: np.ndarray) -> Figure | None:
    shares = np.linspace(0, 1, 501)
    ours = charts.line(
        "this day", pl.Series(np.quantile(longest_s, shares) / 3600), pl.Series(shares)
    )
    theirs = charts.line("the paper", pl.Series([2]), pl.Series([0.8]), 1, mode="markers")
    return charts.figure(
        [ours, theirs], "a bus's longest delay (hours)", {"title": "buses", "tickformat": ".0%"}
    )


def _figure_7(reproduced: Reproduction) -> Figure | None:
    data = [
        charts.line(
            reproduction.name_of(each.filter_s),
            each.delays["delay_min"] + 1,
            each.delays["deliveries"],
            n,
            mode="lines",
        )
        for n, each in enumerate(reproduced.filtered)
    ]
    x = {
        "title": "delay (minutes)",
        "type": "log",
        "tickvals": [1, 3, 10, 30, 60, 120, 600],
    }
    return charts.figure(data, x, {"title": "delays", "type": "log", "dtick": 1})


def _figure_8(reproduced: Reproduction) -> Figure | None:
    data = [
        charts.line(
            reproduction.name_of(each.filter_s),
            reproduced.stops - each.curve["sink_count"],
            each.curve["max_delay_s"] / 60,
            n,
            shape="hv",
            mode="lines",
        )
        for n, each in enumerate(reproduced.filtered)
        if each.curve is not None
    ]
    return charts.figure(
        data, "stops removed", {"title": "maximum delay (minutes)", "rangemode": "tozero"}
    )
