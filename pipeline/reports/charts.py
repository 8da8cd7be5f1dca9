"""Plotly figures as plain data. Series differ in shape as well as in colour."""

import html
from datetime import date, datetime, time, timedelta
from typing import Any

import polars as pl

from pipeline import words
from pipeline.drift.drift_event import DriftEvent
from pipeline.planning.answers import WorseRadio
from pipeline.radio import Radio

Figure = dict[str, Any]
DAY_MS = 86_400_000
LONGEST_JOINED_DAYS = 4  # A line goes on over a weekend without service.
NAMED_BANDS = 3
# Okabe and Ito's colours, which stay apart under colour blindness.
BLUE = "#0072B2"
ORANGE = "#E69F00"
GREEN = "#009E73"
RED = "#D55E00"
PURPLE = "#CC79A7"
STYLES = [
    (BLUE, "circle", "solid"),
    (ORANGE, "square", "dash"),
    (GREEN, "diamond", "dot"),
    (PURPLE, "triangle-up", "dashdot"),
    (RED, "x", "longdash"),
]


def text(value: Any) -> str:
    """Return a label with its HTML escaped, since Plotly reads some."""
    return html.escape(str(value or ""), quote=False)


def figure(
    data: list[dict[str, Any]], x: str | dict[str, Any], y: str | dict[str, Any], **layout: Any
) -> Figure | None:
    """Return the figure, or None if there is nothing to draw, so that the page can say so."""
    data = [series for series in data if series["x"] or "meta" in series]  # A script fills those.
    if not data:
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
    """Return a series of points as a line of a chart.

    `style` picks its colour, symbol and dashes.
    """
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
    """Return a series as the bars of a chart."""
    return {
        "type": "bar",
        "x": x.to_list(),
        "y": y.to_list(),
        "marker": {"color": BLUE},
        "name": "",
    } | more


def star(name: str, x: float, y: float) -> dict[str, Any]:
    """Return one point of a chart, marked with a star."""
    marker = {"color": RED, "symbol": "star", "size": 15}
    return line(
        name, pl.Series([x]), pl.Series([y]), mode="markers", marker=marker, cliponaxis=False
    )


def share_curve(
    curve: pl.DataFrame, sink_count: int, share: float, cost: float | None = None
) -> Figure | None:
    """Return the curve of sinks against share with the choice marked, without its flat tail.

    Given the choice's `cost`, the curve is drawn against the cost.
    """
    shown = curve.filter(pl.col("sink_count") <= max(2 * sink_count, 10))
    chosen = words.counted(sink_count, "sink")
    if cost is not None:
        chosen += f" for {words.amount(cost)}"
    return figure(
        [
            line(
                "adding the best stop each time",
                shown["sink_count" if cost is None else "cost"],
                shown["delivered_share"],
                mode="lines",
            ),
            star(f"{chosen}, {words.percent(share)}", sink_count if cost is None else cost, share),
        ],
        {"title": "sinks" if cost is None else "cost", "rangemode": "tozero"},
        {
            "title": "would be delivered",
            "tickformat": ".0%",
            "hoverformat": ".2%",
            "range": [0, 1.04],
        },
        showlegend=True,
    )


def share_by_reach(assumed: Radio, share: float, worse: list[WorseRadio]) -> Figure | None:
    """Return the share against the far end of the range, and with more gateways down."""
    shorter = [each for each in worse if each.range_m != assumed.range_m][::-1]
    (failing,) = (each for each in worse if each.range_m == assumed.range_m)
    radios = [*(each.radio for each in shorter), assumed]
    reach_m = pl.Series([each.range_m[1] for each in radios])
    shares = pl.Series([*(each.delivered_share for each in shorter), share])
    low = min(*shares, failing.delivered_share)
    room = max(1 - low, 0.02) / 7
    return figure(
        [
            line(
                f"{words.goal_percent(assumed.uptime)} of the gateways work",
                reach_m,
                shares,
                mode="lines+markers+text",
                text=[words.percent(each) for each in shares],
                textposition="top left",
                cliponaxis=False,
            ),
            line(
                f"{words.goal_percent(failing.uptime)} work: "
                f"{words.percent(failing.delivered_share)}",
                reach_m.tail(1),
                pl.Series([failing.delivered_share]),
                1,
                mode="markers",
            ),
        ],
        {
            "title": "a gateway's reach, in metres",
            "tickvals": reach_m.to_list(),
            "ticktext": [
                words.metres(*each.range_m)[:-2].replace(" to ", "-<br>") for each in radios
            ],
            "tickangle": 0,
            "range": [-0.08 * assumed.range_m[1], 1.08 * assumed.range_m[1]],
        },
        {
            "title": "would be delivered",
            "tickformat": ".1~%",
            "hoverformat": ".2%",
            "range": [low - room, 1 + room],
        },
        showlegend=True,
    )


def standing_share(scores: pl.DataFrame, events: list[DriftEvent]) -> Figure | None:
    """Return the delivered and the usual share by day, with each event's days shaded."""
    usual = scores.drop_nulls("usual_share")
    series = [
        daily_line("expected", scores, "delivered_share"),
        daily_line("usual", usual, "usual_share", 1, mode="lines", shape="hv"),
    ]
    measured = scores.drop_nulls("measured_share") if "measured_share" in scores else scores.clear()
    if measured.height:
        series = [
            daily_line("measured", measured, "measured_share", 2),
            daily_line("planned for those buses", measured, "planned_share", 3, mode="lines"),
            *series,
        ]
    return figure(
        series,
        day_axis(scores),
        share_axis(series, "arrives in time" if measured.height else "would be delivered"),
        showlegend=True,
        shapes=_bands(events, scores["day"][-1]) if events else [],
    )


def share_axis(series: list[dict[str, Any]], title: str = "would be delivered") -> dict[str, Any]:
    """Return an axis that ends at 100%, and begins a little under the lowest of these shares."""
    low = min([0.98, *(share for each in series for share in each["y"] if share is not None)])
    return {
        "title": title,
        "tickformat": ".1%",
        "hoverformat": ".2%",
        "range": [low - (1 - low) / 6, 1 + (1 - low) / 20],
    }


def daily_line(name: str, rows: pl.DataFrame, column: str, style: int = 0, **more: Any) -> Figure:
    """Return a line over the days, which is broken where no day has a value for long."""
    gaps = rows.filter(is_after_a_gap(pl.col("day"))).select(pl.col("day") - timedelta(days=1))
    points = pl.concat([rows.select("day", column), gaps], how="diagonal").sort("day")
    # A day that stands alone shows only by its marker.
    more = {"mode": "lines+markers"} | more if gaps.height else more
    return line(name, points["day"], points[column], style, **more)


def is_after_a_gap(day: pl.Expr) -> pl.Expr:
    return (day.diff() > timedelta(days=LONGEST_JOINED_DAYS)).fill_null(False).alias("gap")


def _bands(events: list[DriftEvent], last_day: date) -> list[dict[str, Any]]:
    """Return a shaded band for each period with an event. Events that overlap share one."""
    periods: list[list[DriftEvent]] = []
    for event in sorted(events, key=lambda event: event.started):
        if periods and any(event.started <= (each.ended or last_day) for each in periods[-1]):
            periods[-1].append(event)
        else:
            periods.append([event])
    half = timedelta(hours=12)
    bands = []
    for nth, period in enumerate(periods):
        end = max(each.ended or last_day for each in period)
        label = f"{len(period)} events" if period[1:] else text(period[0].subject)
        bands.append(
            {
                "type": "rect",
                "yref": "paper",
                "y0": 0,
                "y1": 1,
                "layer": "below",
                "line": {"width": 0},
                "x0": datetime.combine(period[0].started, time()) - half,
                "x1": datetime.combine(end, time()) + half,
                "fillcolor": "rgba(213, 94, 0, 0.13)",
                # Of many bands only the last are named, and at alternating heights.
                "label": {
                    "text": label if nth >= len(periods) - NAMED_BANDS else "",
                    "textposition": ("bottom right", "top right", "middle right")[nth % 3],
                },
            }
        )
    return bands


def day_axis(frame: pl.DataFrame) -> dict[str, Any]:
    """Return an axis with room at each end, so that even a single day has a width."""
    if frame.is_empty():
        return {}
    first, last = frame.select(first=pl.min("day"), last=pl.max("day")).row(0)
    ticks = {"dtick": DAY_MS, "tickformat": "%a<br>%d"} if (last - first).days < 9 else {}
    room = timedelta(hours=20)
    ends = [datetime.combine(first, time()) - room, datetime.combine(last, time()) + room]
    return {"type": "date", "range": ends} | ticks
