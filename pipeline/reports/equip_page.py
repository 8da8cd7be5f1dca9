"""One self-contained page on which buses to equip."""

from pathlib import Path

import polars as pl

from pipeline import words
from pipeline.planning import equip
from pipeline.planning.equip import Equipped
from pipeline.reports import charts, maps, pages
from pipeline.warehouse import files, stops
from pipeline.warehouse.home import Home

MAP_PIXELS = (1100, 560)
SMALLEST_MARK = 4.5
LARGEST_MARK = 14.0


def write(home: Home, answer: Equipped, path: Path) -> None:
    """Write the page for an answer of `equip`."""
    page = pages.render(
        home,
        "equip",
        answer=answer,
        sentences=equip.sentences(answer),
        curve=_curve(answer),
        map=_map(home, answer),
        stops=maps.searchable(stops.on(home, answer.last_day)),
        script=pages.plotly_js(),
    )
    files.write_atomically(path, page)


def _curve(answer: Equipped) -> charts.Figure | None:
    points = pl.DataFrame(answer.curve, infer_schema_length=None)
    unseen = answer.unseen_sensed_share
    names = {
        "unseen_sensed_share": "on days held out",
        "random_sensed_share": "picked at random",
        "sensed_share": "on the days of the choice" if answer.is_chosen else "the list",
    }
    lines = []
    for style, (column, name) in enumerate(names.items()):
        known = points.drop_nulls(column)
        lines.append(charts.line(name, known["bus_count"], known[column], style, mode="lines"))
    share = answer.sensed_share if unseen is None else unseen
    label = f"{words.counted(answer.bus_count, 'bus', 'buses')}, {words.percent(share)}"
    return charts.figure(
        [*lines, charts.star(label, answer.bus_count, share)],
        {"title": "buses with sensors", "rangemode": "tozero"},
        {"title": "sensed", "tickformat": ".0%", "hoverformat": ".1%", "rangemode": "tozero"},
        showlegend=True,
    )


def _map(home: Home, answer: Equipped) -> charts.Figure | None:
    edition = stops.on(home, answer.last_day).select("lat", "lon")
    is_visited = pl.col("visits") > 0
    share = pl.col("sensed_share")
    around = pl.concat([edition, answer.cells.filter(is_visited).select("lat", "lon")])
    size = LARGEST_MARK
    if answer.place_count is None:  # The cells of stops are drawn about as large as they are.
        sides = zip(MAP_PIXELS, maps.Box.around(around).size_m, strict=True)
        true_size = min(pixels * answer.cell_m / metres for pixels, metres in sides)
        size = min(max(true_size, SMALLEST_MARK), LARGEST_MARK)
    bands = [
        ("90% or more", share >= 0.9, "#08457e", "square"),
        ("50 to 90%", share.is_between(0.5, 0.9, "left"), "#56B4E9", "square"),
        ("under 50%", share.is_between(0, 0.5, "none"), charts.ORANGE, "diamond"),
        ("missed", is_visited & (share == 0), "#b2182b", "x"),
        ("no bus goes there", ~is_visited, "#55636f", "circle-open"),
    ]
    layers = []
    for name, within, colour, symbol in bands:
        rows = answer.cells.filter(within).with_columns(
            name=pl.col("names")
            .list.drop_nulls()
            .list.unique(maintain_order=True)
            .list.head(3)
            .list.join(", "),
            stop_id=None,
        )
        notes = [
            f"{words.percent(own, 0)} of {words.counted(made, 'visit')}" if made else ""
            for own, made in rows.select("sensed_share", "visits").rows()
        ]
        layers.append(maps.places(name, rows, notes, color=colour, symbol=symbol, size=size))
    return maps.Background(home, answer.days_used, around).map(*layers)
