"""Plotly figures as plain data. Series differ in shape as well as in colour."""

import html
import math
from typing import Any

import polars as pl

Figure = dict[str, Any]
# Okabe and Ito's colours, which stay apart under colour blindness.
BLUE, ORANGE, GREEN, RED, PURPLE, GREY = (
    "#0072B2",
    "#E69F00",
    "#009E73",
    "#D55E00",
    "#CC79A7",
    "#A6ADB4",
)
STYLES = [
    (BLUE, "circle", "solid"),
    (ORANGE, "square", "dash"),
    (GREEN, "diamond", "dot"),
    (PURPLE, "triangle-up", "dashdot"),
    (RED, "x", "longdash"),
]


def text(value: Any) -> str:
    """Plotly reads some HTML in labels."""
    return html.escape(str(value or ""), quote=False)


def figure(
    data: list[dict[str, Any]], x: str | dict[str, Any], y: str | dict[str, Any], **layout: Any
) -> Figure | None:
    """None if there is nothing to draw, so that the page can say so."""
    if not (data := [series for series in data if series["x"]]):
        return None

    def axis(given: str | dict[str, Any]) -> dict[str, Any]:
        given = {"title": given} if isinstance(given, str) else given
        title = {"title": {"text": given.get("title", ""), "standoff": 8}}
        return {"automargin": True, "gridcolor": "#e8ebee", "zeroline": False} | given | title

    base = {
        "xaxis": axis(x),
        "yaxis": axis(y),
        "margin": {"l": 8, "r": 12, "t": 8, "b": 8},
        "legend": {
            "orientation": "h",
            "y": 1,
            "yanchor": "bottom",
            "x": 0,
            "itemsizing": "constant",
        },
        "font": {"family": "system-ui, sans-serif", "size": 13, "color": "#1c2730"},
        "hovermode": "closest",
        "dragmode": False,
    }
    return {"data": data, "layout": base | layout}


def line(name: str, x: pl.Series, y: pl.Series, style: int = 0, **more: Any) -> dict[str, Any]:
    colour, symbol, dash = STYLES[style % len(STYLES)]
    return {
        "name": text(name),
        "x": x.to_list(),
        "y": y.to_list(),
        "mode": "lines+markers" if len(x) < 60 else "lines",
        "line": {"color": colour, "dash": dash, "shape": more.pop("shape", "linear")},
        "marker": {"color": colour, "symbol": symbol, "size": 8},
    } | more


def bars(x: pl.Series, y: pl.Series, **more: Any) -> dict[str, Any]:
    return {
        "type": "bar",
        "x": x.to_list(),
        "y": y.to_list(),
        "marker": {"color": BLUE},
        "name": "",
    } | more


def by_day(
    frame: pl.DataFrame, column: str, groups: list[str], title: str, **axis: Any
) -> Figure | None:
    parts = frame.drop_nulls(column).sort(*groups, "day").partition_by(groups, as_dict=True)
    data = [line(" ".join(key), p["day"], p[column], n) for n, (key, p) in enumerate(parts.items())]
    return figure(data, day_axis(frame), {"title": title} | axis, showlegend=True)


def day_axis(frame: pl.DataFrame) -> dict[str, Any]:
    span_days = (
        frame.select((pl.col("day").max() - pl.col("day").min()).dt.total_days()).item() or 0
    )
    return {"type": "date"} | (
        {"dtick": 86_400_000, "tickformat": "%a<br>%d"} if span_days < 9 else {}
    )


def places(
    name: str, rows: pl.DataFrame, notes: list[str] | None = None, **marker: Any
) -> dict[str, Any]:
    labels = [
        "<br>".join(text(part) for part in parts if part)
        for parts in zip(rows["name"], rows["stop_id"], notes or [""] * rows.height, strict=True)
    ]
    return {
        "name": f"{name} ({rows.height:,})",
        "mode": "markers",
        "x": rows["lon"].round(5).to_list(),
        "y": rows["lat"].round(5).to_list(),
        "text": labels,
        "hoverinfo": "text",
        "marker": marker,
    }


def city_map(stops: pl.DataFrame, *layers: dict[str, Any]) -> Figure | None:
    """The stops themselves draw the streets, so no tiles and no network are needed."""
    stretch = 1 / math.cos(math.radians(stops["lat"].to_numpy().mean()))
    data = [places("stops", stops, color=GREY, size=3), *layers]
    y = {"visible": False, "scaleanchor": "x", "scaleratio": stretch}
    return figure(data, {"visible": False}, y, dragmode="pan", showlegend=True)
