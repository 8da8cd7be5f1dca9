"""One day of the log against the buses' ways: which approaches were heard, and which were not."""

from dataclasses import dataclass, field, replace
from datetime import date

import numpy as np
import polars as pl

from pipeline import days
from pipeline.measuring import log_faults, record
from pipeline.measuring.deployment import Deployment
from pipeline.measuring.log_faults import Placement
from pipeline.measuring.record import EXCUSED, HEARD, LONE, MISSED, UNNAMED
from pipeline.mobility import day_contacts
from pipeline.mobility.approaches import Ways
from pipeline.radio import MAX_RANGE_M
from pipeline.sources.uploads import logs
from pipeline.sources.uploads.devices import GATEWAY, SENSOR, Devices
from pipeline.warehouse import datasets, fixes, stops
from pipeline.warehouse.records import LogFault

GIVE_OR_TAKE_S = 30
EXCUSED_FOR_S = 60
NEARLY_ALL = 0.98
NEAR_TIMES_THE_UPLOADS = 1.5
LEAST_UPLOADS = 5
LONE_EVERY_S = 600  # Of the uploads outside any approach, one so often is kept.
_WHO_AND_WHEN = {"bus_id": pl.String, "stop_id": pl.String, "t": pl.Int64}
NO_APPROACHES = pl.DataFrame(schema=_WHO_AND_WHEN | {"least_m": pl.Float64, "outcome": pl.String})
NOT_LOCATED = pl.DataFrame(
    schema=_WHO_AND_WHEN | dict.fromkeys(["bus_x", "bus_y", "away_m"], pl.Float64)
)


@dataclass(frozen=True)
class Hearing:
    day: date
    buses: list[str]  # The equipped ones.
    gateways: pl.DataFrame  # As the deployment gives them.
    holes: np.ndarray  # Rows of two seconds, between which the log is missing.
    uploads: int = 0  # Of the day itself.
    known_share: float = 1  # The part of them whose bus is known.
    approaches: pl.DataFrame = field(default_factory=lambda: NO_APPROACHES)
    # The day's uploads whose distance is known.
    located: pl.DataFrame = field(default_factory=lambda: NOT_LOCATED)
    stops_m: pl.DataFrame | None = None  # The day's stops on their plane.
    clock_ahead_h: int = 0
    is_incomplete: bool = False  # Whether so much of the log is lost that nothing is measured.
    placement: Placement = field(default_factory=lambda: Placement({}, []))


def uploads_around(deployment: Deployment, day: date) -> pl.DataFrame:
    """Return `bus_id`, `stop_id` and `t` of the uploads of a day and of those beside it."""
    logged = deployment.devices.named(logs.around(deployment.home, day))
    return logged.select("bus_id", "stop_id", "t")


def ways_of(deployment: Deployment, day: date, buses: list[str]) -> Ways:
    home = deployment.home
    path = fixes.verified_path(home, day)
    return Ways.of(path, buses, stops.on(home, day), day_contacts.garages_of(home), home.settings)


def of_day(deployment: Deployment, day: date) -> Hearing:
    """Return which of a day's approaches were heard. The day must have fixes."""
    home = deployment.home
    bounds_s = days.bounds_s(day, home.settings.timezone)
    is_of_the_day = pl.col("t").is_between(*bounds_s, closed="left")
    buses = deployment.buses(day)
    gateways = deployment.gateways(day)
    uploads = uploads_around(deployment, day)
    own = uploads.filter(is_of_the_day)
    whole_day = log_faults.holes(NO_APPROACHES, np.empty(0), bounds_s, (False, False))
    known_share = own["bus_id"].count() / own.height if own.height else 1
    unmeasured = Hearing(day, buses, gateways, whole_day, own.height, known_share)
    faults = logs.faults_on(home, day)
    if any(not (fault.sensor_ids or fault.gateway_ids) for fault in faults):
        return replace(unmeasured, is_incomplete=True)
    if not (buses and own["bus_id"].count()):
        return unmeasured

    ways = ways_of(deployment, day, buses)
    poles = ways.on_the_plane(gateways.select("stop_id", "lat", "lon")).select("stop_id", "x", "y")
    at_poles = uploads.filter(pl.col("bus_id").is_in(buses)).join(
        poles, on="stop_id", maintain_order="left"
    )
    ahead_h = log_faults.clock_ahead_h(ways, at_poles, bounds_s)
    if ahead_h:
        return replace(unmeasured, clock_ahead_h=ahead_h)
    located = log_faults.distances_m(ways, at_poles.filter(is_of_the_day)).drop_nulls("away_m")
    stops_m = ways.plane.stops.select("x", "y", stop_id=stops.on(home, day)["stop_id"])
    placement = log_faults.placement(located, stops_m)
    is_well_placed = ~pl.col("stop_id").is_in(list(placement.misplaced))
    near_m = _near_m(located.filter(is_well_placed), home.settings.radius_m)
    stays = _judged(ways.approaches(poles.filter(is_well_placed), near_m), uploads)
    if not (stays["outcome"].is_in([HEARD, UNNAMED]).any() or own.height >= LEAST_UPLOADS):
        return unmeasured  # A few stray rows, such as ones with a wrong date, are no log of a day.
    stays = _excusing(stays, faults, deployment.devices)

    # A miss says that the log is missing only if both its devices have been heard lately.
    alive = stays.join(uploads, on="bus_id", how="semi").join(uploads, on="stop_id", how="semi")
    if not uploads["stop_id"].count():
        alive = stays.with_columns(pl.col("outcome").replace(UNNAMED, HEARD))
    logged_days = datasets.UPLOAD_LOGS.days(home)
    is_edge = (logged_days[0] >= day, logged_days[-1] <= day)
    holes = log_faults.holes(alive, uploads["t"].to_numpy(), bounds_s, is_edge)
    in_a_hole = np.searchsorted(holes.ravel(), stays["t"].to_numpy(), side="right") % 2 == 1
    counted = stays.filter(~pl.Series(in_a_hole) | (pl.col("outcome") == HEARD))
    approaches = pl.concat([counted.select(record.COLUMNS), _lone(own, stays)])
    return replace(
        unmeasured,
        holes=holes,
        approaches=approaches.sort("t", "bus_id", "stop_id"),
        located=located.select(NOT_LOCATED.columns).cast(NOT_LOCATED.schema),
        stops_m=stops_m,
        placement=placement,
    )


def _near_m(located: pl.DataFrame, radius_m: float) -> float:
    """Each gateway's uploads count by themselves, so that a few odd ones widen nothing."""
    by_stop = located.group_by("stop_id").agg(pl.quantile("away_m", NEARLY_ALL))["away_m"]
    far_m = min(by_stop.quantile(0.75) or 0, MAX_RANGE_M)
    return max(radius_m, NEAR_TIMES_THE_UPLOADS * far_m)


def _judged(stays: pl.DataFrame, uploads: pl.DataFrame) -> pl.DataFrame:
    """Give each stay its `outcome`. That of a bus at rest counts only if it is heard."""

    def last_before(t: pl.Expr, among: pl.DataFrame, by: list[str]) -> pl.Series:
        asked = stays.select(*by, asked=t).with_row_index().sort("asked")
        known = among.select(*by, "t").drop_nulls()
        found = asked.join_asof(known, left_on="asked", right_on="t", by=by, check_sortedness=False)
        return found.sort("index")["t"]

    since = pl.col("first_t") - GIVE_OR_TAKE_S
    until = pl.col("last_t") + GIVE_OR_TAKE_S
    unnamed = uploads.filter(pl.col("stop_id").is_null())
    outcome = (
        pl.when(since <= last_before(until, uploads, ["bus_id", "stop_id"]))
        .then(pl.lit(HEARD))
        .when(since <= last_before(until, unnamed, ["bus_id"]))
        .then(pl.lit(UNNAMED))
        .when(pl.col("t") - EXCUSED_FOR_S <= last_before(pl.col("t"), uploads, ["bus_id"]))
        .then(pl.lit(EXCUSED))
        .otherwise(pl.lit(MISSED))
    )
    judged = stays.with_columns(outcome=outcome)
    return judged.filter(~pl.col("is_resting") | (pl.col("outcome") == HEARD))


def _excusing(stays: pl.DataFrame, faults: list[LogFault], devices: Devices) -> pl.DataFrame:
    """Excuse the misses of the devices whose rows could not be read."""
    buses = [devices.target_of(SENSOR, each) for fault in faults for each in fault.sensor_ids]
    poles = [devices.target_of(GATEWAY, each) for fault in faults for each in fault.gateway_ids]
    is_unread = pl.col("bus_id").is_in(buses) | pl.col("stop_id").is_in(poles)
    is_excused = is_unread & (pl.col("outcome") == MISSED)
    return stays.with_columns(
        outcome=pl.when(is_excused).then(pl.lit(EXCUSED)).otherwise("outcome")
    )


def _lone(uploads: pl.DataFrame, stays: pl.DataFrame) -> pl.DataFrame:
    """Return the uploads outside any approach. They too show that their devices are alive."""
    by = ["bus_id", "stop_id"]
    heard = stays.filter(outcome=HEARD).select(
        *by, "last_t", since=pl.col("first_t") - GIVE_OR_TAKE_S
    )
    found = uploads.join_asof(
        heard.sort("since"), left_on="t", right_on="since", by=by, check_sortedness=False
    )
    outside = found.filter((pl.col("t") > pl.col("last_t") + GIVE_OR_TAKE_S).fill_null(True))
    thinned = outside.filter(pl.struct(*by, pl.col("t") // LONE_EVERY_S).is_first_distinct())
    return thinned.select(*by, "t", least_m=pl.lit(None, pl.Float64), outcome=pl.lit(LONE))
