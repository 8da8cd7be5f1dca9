"""`init`: trying a city's GTFS and its positions once, and only then making a home for them."""

import math
import os
from collections import Counter
from collections.abc import Mapping
from contextlib import closing
from dataclasses import dataclass, replace
from datetime import date, datetime
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from pipeline import days, text, words
from pipeline.config.settings import OPTION_REMEDY, Positions, Settings, validated
from pipeline.errors import FeedError, RefusedError
from pipeline.formats.archives import InMemory
from pipeline.formats.containers import Input
from pipeline.geography import METRES_PER_DEGREE
from pipeline.origin import SIMULATED_HEADER, Labelled, Origin
from pipeline.progress import each_warning_once, log
from pipeline.sources.columns import roles
from pipeline.sources.feeds import fresh_stops, http, keys
from pipeline.sources.feeds.polled import clock, naming, replies, state
from pipeline.sources.feeds.polled.flaws import Flaw
from pipeline.sources.files import gps, imports
from pipeline.sources.files import gtfs as gtfs_reader
from pipeline.sources.files import stops as stop_reader
from pipeline.warehouse import editions, feed_changes, files, routes, settings_file
from pipeline.warehouse import stops as stop_store
from pipeline.warehouse.home import Home

CREDITED_AGENCIES = 3
Columns = str | Mapping[str, str] | None
_UNUSABLE = "The reply from the positions' address is unusable: {}."
_SOURCES = {
    "feed": "Rio's feed",
    "files": "imported files",
    "simulated": "simulated data",
    "timetable": "a timetable",
}


@dataclass(frozen=True)
class Sighting:
    """What one reply held."""

    buses: int
    lines: int
    age_s: int | None  # Of the median position.
    left_out: dict[str, int]  # By what they are, such as "trains".
    ids_follow_trips: bool
    clock_ahead_h: float = 0  # If the positions' times are wrong by whole hours.

    def __str__(self) -> str:
        if not self.buses:
            return (
                "The feed answers, but no vehicle was seen yet, as may be at night. So sinkdrift "
                "cannot tell whether this address has any."
            )
        age_s = self.age_s or 0
        age = f"{words.duration(age_s)} old"
        if age_s < 0:
            age = f"{words.duration(-age_s)} in the future"
        left_out = " and ".join(
            words.counted(count, gtfs_reader.ONE_OF[what], what)
            for what, count in self.left_out.items()
        )
        return (
            f"{words.counted(self.buses, 'bus', 'buses')} on {words.counted(self.lines, 'line')}, "
            f"positions {age}"
            f"{f'; {left_out} left out' if left_out else ''}."
        )


@dataclass(frozen=True)
class Initialised(Labelled):
    settings_file: str
    timezone: str
    credit: str | None
    stops: int
    seen: Sighting
    first_day: date  # The first whole one. It is published in the night after it.
    plan_settled: date  # When the standing set has all its days, if every day is sound.
    requests_per_hour: int
    requests_per_month: int  # Of 31 days.
    columns: str | None  # The setting capture.columns.


@each_warning_once()
def init(
    home: Home,
    gtfs_at: str | None,
    given: dict[str, Any],
    columns: Columns = None,
    *,
    switches: bool = False,
) -> Initialised:
    """Try a feed's addresses, and set the home up to poll them.

    `given` holds the keys of the settings' section `positions`. If the home `switches` from another
    feed, it keeps its GTFS unless another is given.
    """
    _refuse_the_wrong_home(home, switches=switches)
    if not (gtfs_at or switches):
        raise RefusedError("A new home needs the city's GTFS. Give it with --gtfs.")
    is_needed = bool(gtfs_at) or not editions.editions(home)
    gtfs_at = gtfs_at or home.stops_url
    is_online = bool(gtfs_at and gtfs_at.lower().startswith(("http://", "https://", "${")))
    top: dict[str, Any] = {"stops_url": gtfs_at if is_online else None}
    validated(Settings, top, OPTION_REMEDY)
    settings = _with_columns(_settings_for(home, given, switches=switches), columns)
    # The positions come first, since they fail the most and the GTFS takes the longest.
    answers = [_first_reply(settings, nth) for nth in range(len(settings.positions.urls))]
    now = days.now()
    stops = network = None
    feed: Input | None = Path(gtfs_at) if gtfs_at else None
    if gtfs_at and is_online:
        feed = _downloaded(gtfs_at, settings, is_needed=is_needed)
    if feed is not None:
        stops = stop_reader.read(feed, settings.limits, stop_reader.Options())
        network = gtfs_reader.read(feed, home)
        zone = imports.zone_of_gtfs(home, stops.timezone)
        top = {"timezone": zone, "credit": _credit(network.agencies)} | top
        settings = settings.model_copy(update={"timezone": zone})
    stop_rows = stops.rows if stops else stop_store.on(home, home.today())
    known_routes = network.routes if network else routes.on(home, home.today())
    for reply, look in answers:
        settings = _after_a_look(settings, reply, look, now)
    bodies = [reply.body for reply, _ in answers]
    seen = _sighting(bodies, now, settings, stop_rows, known_routes)
    new_columns = settings.capture.columns if switches else _new_columns(home, settings)
    positions = settings.positions
    content = settings_file.with_feed(home.root, top, positions, new_columns, replaces=switches)

    old = home
    home = replace(home, settings=settings)
    is_simulated = any(SIMULATED_HEADER in reply.headers for reply, _ in answers)
    home.record("polled", has_days=True, simulated=is_simulated)
    if stops and network:
        imports.store_stops(home, stops, home.today())
        routes.add(home, network.routes, home.today())
    path = home.root / settings_file.FILE_NAME
    if switches:
        feed_changes.add(old, days.now())
        state.forget_all(home)
    files.write_atomically(path, content)
    names = keys.written_out([*positions.urls, top["stops_url"] or ""], positions.headers)
    if names:
        log.warning(
            f"Warning: {' and '.join(names)} looks like a key, and is now written in {path}. To "
            "keep it out of the home, put '${KEY}' there and set KEY in the environment."
        )
    first_day = home.today() + days.ONE_DAY
    return Initialised(
        str(path),
        settings.timezone,
        settings.credit or top.get("credit"),
        stop_rows.height,
        seen,
        first_day,
        first_day + settings.drift.usual_days * days.ONE_DAY,
        len(answers) * math.ceil(3600 / positions.poll_s),
        len(answers) * math.ceil(31 * 24 * 3600 / positions.poll_s),
        settings.capture.columns,
        origin=home.origin,
    )


def _settings_for(home: Home, given: dict[str, Any], *, switches: bool) -> Settings:
    """Return the home's settings with the new feed. The old feed's columns and clock go with it."""
    carried_over = {"route_types"} if switches else {"route_types", "clock_ahead_h"}
    positions = validated(Positions, given, OPTION_REMEDY)
    changed: dict[str, Any] = {
        "positions": positions.model_copy(
            update=home.settings.positions.model_dump(include=carried_over)
        )
    }
    if switches:
        changed["capture"] = home.settings.capture.model_copy(update={"columns": None})
        changed |= {"feed_url": None, "source": None}
    return home.settings.model_copy(update=changed)


def _downloaded(url: str, settings: Settings, *, is_needed: bool) -> InMemory | None:
    """Return the GTFS. If a home has its stops already, it can do without."""
    try:
        with closing(keys.Caller(settings)) as caller:
            return InMemory("the GTFS", _ask(caller, "GTFS", url, settings).body)
    except FeedError as error:
        if is_needed:
            raise
        log.warning(f"Warning: {error} The stored stops stay in force.")
        return None


def _first_reply(settings: Settings, address: int) -> tuple[http.Reply, replies.FirstLook]:
    own = settings.for_address(address)
    what = "positions"
    if settings.positions.more_urls:
        what = f"positions of {naming.in_words(settings, address)}"
    with closing(keys.Caller(own)) as caller:
        reply = caller.without_keys(_ask(caller, what, str(own.positions.url), own))
    look = replies.first_look(reply.body, own)
    if look.why_unusable:
        which = f" That is {naming.in_words(settings, address)}." if what != "positions" else ""
        raise FeedError(_UNUSABLE.format(look.why_unusable) + which)
    return reply, look


def _after_a_look(
    settings: Settings, reply: http.Reply, look: replies.FirstLook, now: datetime
) -> Settings:
    """Return the settings that a first reply calls for, and warn of its flaws."""
    if not reply.body and replies.are_buses_due(now, settings):
        raise FeedError(_UNUSABLE.format("it is empty"))
    if look.joined_bus:
        settings = _with_columns(settings, {"bus": look.joined_bus})
        log.warning(
            "Note: several operators use the same vehicle numbers, so a bus is named by its "
            "operator and its number together."
        )
    if Flaw.MORE_DATA in look.flaws:
        log.warning("Warning: this stays an open problem until the address gives every vehicle.")
    return settings


def _with_columns(settings: Settings, columns: Columns) -> Settings:
    """Return the settings with these columns added to those that they name."""
    named = roles.FIXES.named(settings.capture.columns).given | roles.FIXES.named(columns).given
    if not columns:
        return settings
    written = ",".join(f"{role}={name}" for role, name in named.items())
    capture = settings.capture.model_copy(update={"columns": written})
    return settings.model_copy(update={"capture": capture})


def _new_columns(home: Home, settings: Settings) -> str | None:
    is_new = settings.capture.columns != home.settings.capture.columns
    return settings.capture.columns if is_new else None


def _refuse_the_wrong_home(home: Home, *, switches: bool) -> None:
    if switches:
        if home.origin is Origin.TIMETABLE or not (home.has_tables or home.source):
            raise RefusedError(
                f"The home {home.root} has no feed to switch from. Leave out --switch."
            )
        if os.environ.get("SINKDRIFT_POSITIONS__URL"):
            raise RefusedError(
                "The variable SINKDRIFT_POSITIONS__URL names the old feed. Remove it."
            )
        return
    remedy = "To move it to this feed, add --switch. Or give --home a new folder."
    if home.settings.positions.url:
        raise RefusedError(
            f"The home {home.root} polls a feed already. {home.feed_setting} says which. {remedy}"
        )
    if home.feed_setting:
        raise RefusedError(
            f"{home.feed_setting} gives this home another source: Rio's feed. Remove that setting, "
            "or add --switch."
        )
    source = _SOURCES.get(home.source or "")
    if home.origin is Origin.TIMETABLE:
        remedy = "Give --home a new folder."
    if source:
        raise RefusedError(f"The home {home.root} already has another source: {source}. {remedy}")


def _ask(caller: keys.Caller, what: str, url: str, settings: Settings) -> http.Reply:
    try:
        if what == "GTFS":
            return caller.get(url, fresh_stops.MAX_DOWNLOAD_MB, fresh_stops.DEADLINE_S)
        return caller.get(url, settings.limits.reply_mb, 2 * settings.capture.timeout_s)
    except http.RequestError as error:
        remedy = "Check the address and the network."
        if isinstance(error, http.ThrottledError):
            when = f"in {words.duration(error.wait_s)}" if error.wait_s else "later"
            remedy = f"The quota is spent; try again {when}, with a --poll that fits it."
        elif error.wait_s:
            remedy = f"The server asks to try again in {words.duration(error.wait_s)}."
        elif "CERTIFICATE_VERIFY_FAILED" in str(error):
            remedy = "If the city has its own certificate authority, name it in SSL_CERT_FILE."
        elif str(error).startswith(("HTTP 401", "HTTP 403")):
            remedy = "The key is wrong or missing; see --header."
        elif "variable" in str(error):
            remedy = "Set it in the environment."
        raise FeedError(f"The {what} could not be fetched: {error}. {remedy}") from None


def _credit(agencies: list[str]) -> str | None:
    others = " and others" if len(agencies) > CREDITED_AGENCIES else ""
    return text.printable(", ".join(agencies[:CREDITED_AGENCIES]) + others) or None


def _sighting(
    answered: list[bytes],
    now: datetime,
    settings: Settings,
    stops: pl.DataFrame,
    known: routes.Routes,
) -> Sighting:
    near = stops.select("lat", "lon").median().row(0)
    failures = dict[str, str]()
    bodies = [InMemory("the reply", body) for body in answered if body]
    latest = days.now() + days.ONE_DAY
    sightings = list(replies.read(bodies, settings, near, known, failures, latest))
    if not sightings and failures:
        why = keys.hidden(next(iter(failures.values())).rstrip("."), settings)
        raise FeedError(f"The positions cannot be read: {why}.")
    if not sightings:
        if replies.are_buses_due(now, settings):
            log.warning(
                "Warning: buses should be on the road now. Is this the address of the vehicle "
                "positions, and not of the trip updates or the alerts?"
            )
        return Sighting(0, 0, None, {}, False)
    fixes = pl.concat(each.fixes for each in sightings)
    types = Counter(gtfs_reader.mode_of(kind) for each in sightings for kind in each.left_out_types)
    left_out = dict(types.most_common())
    if fixes.is_empty():
        raise FeedError(_why_no_bus(sightings, left_out))
    _refuse_another_place(fixes, stops, settings)
    leads_s = fixes["instant"].dt.epoch("s") - int(now.timestamp())
    ahead_s = clock.offset_s(leads_s.to_list())
    is_live = (leads_s - ahead_s).abs() <= clock.FURTHEST_S
    if is_live.any():  # Dead vehicles are not part of the fleet.
        fixes = fixes.filter(is_live)
        leads_s = leads_s.filter(is_live)
    age_s = -round(np.median(leads_s.to_numpy()))
    seen = Sighting(
        fixes["bus_id"].n_unique(),
        fixes["line"].drop_nulls().n_unique(),
        age_s if age_s < -clock.NEWEST_S else max(0, age_s),
        left_out,
        any(gps.ids_follow_trips(each.batch) for each in sightings),
        ahead_s / 3600,
    )
    if seen.ids_follow_trips:
        log.warning(
            f"Warning: {gps.TRIP_IDS} If another field names the vehicle, set capture.columns."
        )
    if ahead_s:
        doubt = (
            " It could also be that the feed has been stuck for exactly that long."
            if ahead_s < 0
            else ""
        )
        log.warning(f"Warning: {clock.in_words(ahead_s, now, settings)}{doubt}")
    elif age_s < -clock.NEWEST_S:
        log.warning("Warning: the positions lie in the future. Is this machine's clock right?")
    elif age_s > settings.service.outage_s:
        log.warning("Warning: the positions are old. The feed may be stuck, or service has ended.")
    if known.routes.is_empty() or fixes["route_type"].null_count() > fixes.height / 2:
        log.warning(
            "Warning: the GTFS does not know the routes of most vehicles, so they all count as "
            "buses, under the feed's own names for lines. Is it the GTFS of this feed?"
        )
    return seen


def _why_no_bus(sightings: list[replies.Vehicles], left_out: dict[str, int]) -> str:
    if left_out:
        return (
            f"The feed shows only {' and '.join(left_out)}. Use the address of the buses, or set "
            "SINKDRIFT_POSITIONS__ROUTE_TYPES=all."
        )
    reasons = pl.concat(each.batch.quarantined["reason"] for each in sightings)
    return f"No vehicle in the feed is usable ({reasons.mode().sort()[0]})."


def _refuse_another_place(fixes: pl.DataFrame, stops: pl.DataFrame, settings: Settings) -> None:
    from scipy.spatial import KDTree

    squeeze = np.cos(np.radians(np.median(stops["lat"].to_numpy())))
    here, there = (
        each.select("lat", "lon").to_numpy() * [1, squeeze] * METRES_PER_DEGREE
        for each in (fixes, stops)
    )
    away_m = np.median(KDTree(there).query(here)[0])
    if away_m > settings.service.area_margin_m:
        raise RefusedError(
            f"The vehicles are far from the stops: half are {away_m / 1000:,.0f} km or more from "
            "the nearest. The two addresses must be of one city."
        )
