"""One self-contained page on what the gateways really heard."""

from pathlib import Path

import numpy as np
import polars as pl

from pipeline import days, words
from pipeline.measuring import answer as states
from pipeline.measuring.answer import Measurement
from pipeline.reports import charts, maps, pages
from pipeline.warehouse import files, stops
from pipeline.warehouse.home import Home

_MARKS = {
    states.WORKING: {"color": charts.BLUE, "symbol": "circle", "size": 9},
    states.CANNOT_TELL: {"color": "#55636f", "symbol": "square", "size": 9},
    states.MISPLACED: {"color": charts.ORANGE, "symbol": "diamond", "size": 12},
    states.LATE: {"color": charts.ORANGE, "symbol": "hourglass", "size": 12},
    states.WEAK: {"color": charts.ORANGE, "symbol": "triangle-down", "size": 13},
    states.SILENT: {"color": charts.RED, "symbol": "x", "size": 14},
}


def write(home: Home, answer: Measurement, path: Path) -> None:
    """Write the page for an answer of `measure`."""
    zone = home.settings.timezone
    gateways = answer.gateway_rows(zone)
    numbers = {row["stop_id"]: number for number, row in enumerate(gateways, 1)}
    measured = [each for each in answer.lines if each.measured_share is not None]
    page = pages.render(
        home,
        "measure",
        answer=answer,
        sentences=[*answer.of_the_data(), *answer.of_the_radio(), *answer.of_the_devices(zone)],
        repairs=answer.of_the_repairs(),
        cannot_tell=states.CANNOT_TELL,
        gateways=gateways,
        lines=sorted(measured, key=lambda each: each.measured_share or 0),
        stops=maps.searchable(stops.on(home, answer.last_day), answer.gateways),
        sensors=answer.sensor_rows(zone),
        heard=_heard_by_distance(answer),
        by_day=_by_day(answer),
        map=_map(home, answer, numbers),
        script=pages.plotly_js(),
    )
    files.write_atomically(path, page)


def _heard_by_distance(answer: Measurement) -> charts.Figure | None:
    if not answer.by_distance:
        return None
    rows = pl.DataFrame(answer.by_distance)
    counts = rows["approaches"].to_numpy()
    series = [
        charts.line(
            "heard",
            rows["distance_m"],
            rows["heard_share"],
            mode="markers",
            marker={
                "color": charts.BLUE,
                "size": (7 + 13 * np.sqrt(counts / counts.max())).round().tolist(),
            },
            text=[words.counted(count, "approach", "approaches") for count in counts],
        )
    ]
    far_m = max(rows["distance_m"].to_numpy().max(), answer.planned_radio.range_m[1])
    radios = {"as planned": (answer.planned_radio.range_m, answer.planned_radio.uptime, 1)}
    if answer.range_m:
        radios["the radio that fits"] = (answer.range_m, answer.uptime or 1, 2)
        far_m = max(far_m, answer.range_m[1])
    for name, (range_m, uptime, style) in radios.items():
        corners = pl.Series([0.0, *range_m, 1.05 * far_m], dtype=pl.Float64)
        chances = pl.Series([uptime, uptime, 0, 0], dtype=pl.Float64)
        series.append(charts.line(name, corners, chances, style, mode="lines"))
    return charts.figure(
        series,
        {"title": "how near the bus came, in metres", "rangemode": "tozero"},
        {"title": "heard", "tickformat": ".0%", "range": [-0.06, 1.08]},
        showlegend=True,
    )


def _by_day(answer: Measurement) -> charts.Figure | None:
    if len(answer.days) < 2:
        return None
    rows = pl.DataFrame(answer.days, infer_schema_length=None)
    return charts.figure(
        [
            charts.daily_line("measured", rows, "measured_share"),
            charts.daily_line("as planned", rows, "planned_share", 1),
        ],
        charts.day_axis(rows),
        {"title": "arrives in time", "tickformat": ".1~%", "hoverformat": ".2%"},
        showlegend=True,
    )


def _map(home: Home, answer: Measurement, numbers: dict[str, int]) -> charts.Figure | None:
    if answer.gateways.is_empty():
        return None
    layers = []
    for state, marker in _MARKS.items():
        rows = answer.gateways.filter(state=state)
        rows = rows.with_columns(number=pl.col("stop_id").replace_strict(numbers))
        notes = [
            f"{words.percent(share, 0)} of {words.counted(count, 'approach', 'approaches')} heard"
            if count
            else ""
            for share, count in rows.select("heard_share", "approaches").rows()
        ]
        layers.append(maps.sinks(state, rows, notes, **marker))
    if answer.best_new_gateway:
        new = pl.DataFrame([answer.best_new_gateway])
        layers.append(
            maps.places("best new gateway", new, color=charts.GREEN, symbol="star", size=14)
        )
    span = days.between(answer.first_day, answer.last_day)
    return maps.Background(home, span, answer.gateways).map(*layers)
