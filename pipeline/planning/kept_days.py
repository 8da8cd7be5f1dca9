"""Keeping a day's traces and legs in the cache, for the next question that has a radio.

A radio needs no contact, and the legs do not depend on it, so one entry serves every radio.
"""

import zlib
from dataclasses import asdict, dataclass
from datetime import date
from functools import cache, partial
from pathlib import Path

import numpy as np
import polars as pl

import pipeline
from pipeline import bundled, days
from pipeline.config.scenario import Scope
from pipeline.config.settings import Reach
from pipeline.mobility.checks.feed_health import Flaw
from pipeline.mobility.day_contacts import Cut
from pipeline.mobility.kilometres import Kilometres
from pipeline.mobility.legs import Legs
from pipeline.selection.traces import Lines, Outline, offsets_of
from pipeline.warehouse import cache as cache_folder
from pipeline.warehouse import datasets, files, fixes, inputs, stops
from pipeline.warehouse.home import Home


@dataclass(frozen=True)
class ReadDay:
    """What a question needs of a day."""

    flaw: Flaw | None
    in_service_share: float
    step_m: float
    cut: Cut | None  # None if the scope has no traces.


def find(home: Home, day: date, stops_day: date, scope: Scope) -> ReadDay | None:
    entry = cache_folder.find(home, day, _digest(home, day, stops_day, scope))
    return _of_entry(entry, home, day, stops_day, scope) if entry else None


def kept(home: Home, day: date, stops_day: date, scope: Scope, read: ReadDay) -> ReadDay:
    """Put a day into the cache, and return it as `find` would: without its contacts."""
    cut = read.cut
    if not cut:
        return read
    outline = cut.outline
    lines = outline.lines
    facts = {"in_service_share": read.in_service_share, "step_m": read.step_m}
    frames = {
        "facts": pl.DataFrame(facts | (asdict(read.flaw) if read.flaw else {})),
        "rows": cut.rows,
        "coverage": cut.coverage,
        "kilometres": pl.DataFrame(
            [*cut.kilometres.by_reason.items()], ["reason", "km"], orient="row"
        ),
        "moments": pl.DataFrame({"t": outline.t}),
        "traces": pl.DataFrame(
            {"moments": np.diff(outline.starts), "end_stops": outline.end_stops}
        ),
        "names": pl.DataFrame({"name": lines.names.tolist(), "counted": lines.counted}),
        "lines": pl.DataFrame({"trace": lines.trace, "since": lines.since, "line": lines.line}),
        "legs": cut.legs.all_rows(),
    }
    entry = cache_folder.add(home, day, _digest(home, day, stops_day, scope), frames)
    return _of_entry(entry, home, day, stops_day, scope)


def _of_entry(
    entry: cache_folder.Entry, home: Home, day: date, stops_day: date, scope: Scope
) -> ReadDay:
    def arrays(name: str) -> list[np.ndarray]:
        return [column.to_numpy().copy() for column in entry.read(name)]

    rows = entry.read("rows")
    day_stops = stops.on(home, stops_day)
    moments, end_stops = arrays("traces")
    (t,) = arrays("moments")
    outline = Outline(
        stop_count=day_stops.height,
        buses=rows["bus_id"].to_numpy(),
        starts=offsets_of(moments),
        t=t,
        end_stops=end_stops,
        lines=Lines(*arrays("names"), *arrays("lines")),
    )
    legs = Legs(
        partial(fixes.verified_path, home, day),
        day_stops,
        outline,
        scope.model == "service",
        home.settings,
        kept=partial(entry.read, "legs"),
    )
    radio = scope.radio(home.settings.radius_m)
    kilometres = Kilometres.of(entry.read("kilometres"))
    cut = Cut(rows, entry.read("coverage"), kilometres, legs, radio)
    facts = entry.read("facts").row(0, named=True)
    flaw = Flaw(facts["kind"], facts["detail"]) if "kind" in facts else None
    return ReadDay(flaw, facts["in_service_share"], facts["step_m"], cut)


def _digest(home: Home, day: date, stops_day: date, scope: Scope) -> str:
    own = inputs.current(home, day)
    ledgers = [datasets.LEDGERS.current(home, day + n * days.ONE_DAY) for n in (-1, 0, 1)]
    settings = home.settings
    return files.fingerprint(
        [
            [own.fixes, own.stops, own.garages, inputs.current(home, stops_day).stops],
            [each and each.checksums for each in ledgers],
            settings.model_dump(
                include={*Reach.model_fields, "service", "checks", "capture", "timezone"}
            ),
            scope.model_dump(include={"model", "filter_s", "buses", "lines"}),
            home.origin.name,
            _program(),
        ]
    )


@cache
def _program() -> str:
    """Return a digest of the code, so that no other version's entry is taken."""
    sources = [
        *Path(pipeline.__file__).parent.rglob("*.py"),
        *bundled.SQL.glob("*.sql"),
        *bundled.EXPECTATIONS.glob("*.json"),
    ]
    return files.fingerprint([zlib.crc32(path.read_bytes()) for path in sorted(sources)])
