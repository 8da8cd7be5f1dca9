"""One self-contained page for an answer, which a planner can send on or print."""

from pathlib import Path

import polars as pl

from pipeline.planning import summary
from pipeline.planning.answers import Plan, Selection
from pipeline.reports import charts, maps, pages
from pipeline.warehouse import files, stops
from pipeline.warehouse.home import Home


def write(home: Home, answer: Selection | Plan, path: Path) -> None:
    """Write the page for an answer of `select` or `plan`."""
    plan = answer if isinstance(answer, Plan) else None
    used = answer.days_used if isinstance(answer, Plan) else [answer.day]
    edition = stops.on(home, used[-1])
    rows = maps.numbered(answer.sinks)
    added = [stop.stop_id for stop in (plan and plan.additions) or []]
    removable = pl.DataFrame(
        (plan and plan.removable) or [], schema=edition.select(stops.FIELDS).schema, orient="row"
    )
    is_new = pl.col("stop_id").is_in(added)
    has_installed = bool(plan and plan.additions is not None)
    city = maps.Background(home, used, edition).map(
        maps.sinks("installed" if has_installed else "sinks", rows.filter(~is_new)),
        maps.sinks(
            "to add", rows.filter(is_new), color=charts.GREEN, symbol="triangle-up", size=13
        ),
        maps.places("can go", removable, color=charts.RED, symbol="x", size=9),
    )
    page = pages.render(
        home,
        "answer",
        answer=answer,
        plan=plan,
        sentences=summary.sentences(answer),
        curve=answer.curve
        and charts.share_curve(
            pl.DataFrame(answer.curve),
            answer.sink_count,
            answer.delivered_share,
            answer.cost if "cost" in rows else None,
        ),
        reach=answer.if_radio_is_worse
        and charts.share_by_reach(answer.radio, answer.delivered_share, answer.if_radio_is_worse),
        reach_note=summary.worse_radio_note(answer),
        sizing_note=summary.sizing_note(answer),
        map=city,
        sinks=rows.with_columns(is_new=pl.when(is_new).then(pl.lit("add"))).to_dicts(),
        lines=sorted(answer.lines, key=lambda each: each.delivered_share),
        lines_note=summary.small_lines_note(answer),
        stops=maps.searchable(edition, rows),
        days_used=used,
        script=pages.plotly_js(),
    )
    files.write_atomically(path, page)
