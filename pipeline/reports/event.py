"""The page of one event: its line, where its data is late, and the mend."""

import polars as pl

from pipeline import days, words
from pipeline.drift.drift_event import DriftEvent
from pipeline.reports import charts, maps, pages
from pipeline.warehouse import datasets, tables
from pipeline.warehouse import stops as stop_store
from pipeline.warehouse.home import Home


def page(home: Home, event: DriftEvent, assumption: str | None) -> str:
    """Return the page of one drift event, with its map and its suggested additions."""
    standing = datasets.STANDING.current(home)
    stops = tables.read(standing, "event_stops").filter(event_id=event.event_id)
    route, late, mend = (stops.filter(role=role) for role in ("route", "late", "mend"))
    mend = maps.numbered(mend)
    late = late.with_row_index("number", mend.height + 1)
    sets = tables.read(standing, "standing_sinks").filter(pl.col("valid_from") <= event.confirmed)
    sinks = sets.filter(pl.col("valid_from") == pl.col("valid_from").max())
    if event.line is None:
        scores = tables.read(standing, "standing_scores")
        shown = pl.concat([stops.select("lat", "lon"), sinks.select("lat", "lon")])
    else:
        scores = tables.read(standing, "line_scores").filter(line=event.line)
        shown = stops
    box = maps.Box.around(shown)
    in_view = pl.col("lon").is_between(box.west, box.east) & pl.col("lat").is_between(
        box.south, box.north
    )
    notes = [f"{words.duration(seconds)} of data late a day" for seconds in late["late_s"]]
    return pages.render(
        home,
        "event",
        event=event,
        assumption=assumption,
        share=charts.standing_share(scores, [event]),
        map=maps.Background(home, days.between(event.started, event.confirmed), shown).map(
            maps.places("stops along the line", route, color=charts.ORANGE, size=5),
            maps.late("where data is late", late, notes),
            maps.sinks("standing sinks", sinks.filter(in_view)),
            maps.sinks("the mend", mend, color=charts.GREEN, symbol="star", size=18),
        ),
        mend=mend.to_dicts(),
        late=late.to_dicts(),
        stops=maps.searchable(stop_store.on(home, event.confirmed), stops, sinks),
    )
