"""A day as a question needs it. With a radio, its traces and legs are kept in the cache.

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
from pipeline.mobility import day_contacts
from pipeline.mobility.checks import feed_health
from pipeline.mobility.checks.feed_health import Flaw
from pipeline.mobility.day_contacts import Cut
from pipeline.mobility.kilometres import Kilometres
from pipeline.mobility.legs import Legs
from pipeline.mobility.recent_traces import RECENT
from pipeline.selection.traces import Lines, Outline, offsets_of
from pipeline.warehouse import cache as cache_folder
from pipeline.warehouse import datasets, day_state, derived, files, fixes, stops, tables
from pipeline.warehouse.derived import Input, Recipe
from pipeline.warehouse.home import Home


@dataclass(frozen=True)
class ReadDay:
    """What a question needs of a day."""

    flaw: Flaw | None
    in_service_share: float
    step_m: float
    cut: Cut | None  # None if the scope has no traces.


@cache
def _program() -> str:
    """Return a digest of the code, so that no other version's entry is taken."""
    sources = [
        *Path(pipeline.__file__).parent.rglob("*.py"),
        *bundled.SQL.glob("*.sql"),
        *bundled.EXPECTATIONS.glob("*.json"),
    ]
    return files.fingerprint([zlib.crc32(path.read_bytes()) for path in sorted(sources)])


def _ledgers_around(home: Home, day: date) -> list[date]:
    return [day + n * days.ONE_DAY for n in (-1, 0, 1)]


CACHED_DAY = Recipe(
    inputs=day_state.RESULTS.inputs
    | {
        "results": derived.same_day(datasets.RESULTS),  # They may have blocked the day.
        "providers": Input((datasets.LEDGERS,), keys=_ledgers_around),
        "selection settings": derived.settings("drift.same_place_m"),
        "program": Input(part=lambda home, day: f"{home.origin} {_program()}"),
    }
)


def read(
    home: Home, day: date, stops_day: date, scope: Scope, *, skips_flawed: bool
) -> ReadDay | Flaw:
    """Return a day's traces on the stops of `stops_day`, or its flaw if it is to be skipped."""
    home = home.frozen()
    traced = scope.model_dump(include={"model", "filter_s", "buses", "lines"})
    edition = day_state.edition_digest(home, stops_day)
    digest = files.fingerprint([CACHED_DAY.fingerprint(home, day), edition, traced])
    home = CACHED_DAY.limited(home, day)
    entry = cache_folder.find(home, day, digest) if scope.has_radio else None
    cached = _of_entry(entry, home, day, stops_day, scope) if entry else None
    flaw = cached.flaw if cached else feed_health.flaw_of(home, day)
    if flaw and skips_flawed:
        return flaw
    if cached:
        return cached
    with_status = scope.model == "service"
    with day_contacts.load(home, day, stops_day=stops_day, with_status=with_status) as contacts:
        in_service = tables.load(contacts.path("bus_status"))["in_service"].to_numpy().mean()
        afresh = ReadDay(flaw, float(in_service), contacts.step_m(), contacts.cut(scope))
    if not (scope.has_radio and afresh.cut):
        return afresh
    RECENT.clear()  # Nothing will ask for its contacts again.
    entry = cache_folder.add(derived.whole_of(home), day, digest, _frames(afresh, afresh.cut))
    return _of_entry(entry, home, day, stops_day, scope)


def _frames(read: ReadDay, cut: Cut) -> dict[str, pl.DataFrame]:
    outline = cut.outline
    lines = outline.lines
    facts = {"in_service_share": read.in_service_share, "step_m": read.step_m}
    return {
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
        read_stored=partial(entry.read, "legs"),
    )
    radio = scope.radio(home.settings.radius_m)
    kilometres = Kilometres.of(entry.read("kilometres"))
    cut = Cut(rows, entry.read("coverage"), kilometres, legs, radio)
    facts = entry.read("facts").row(0, named=True)
    flaw = Flaw(facts["kind"], facts["detail"], facts["remedy"]) if "kind" in facts else None
    return ReadDay(flaw, facts["in_service_share"], facts["step_m"], cut)
