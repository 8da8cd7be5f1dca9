"""One day of the log against the buses' ways: which approaches were heard, and which were not."""

from dataclasses import dataclass, field, replace
from datetime import date
from functools import partial

import numpy as np
import polars as pl

from pipeline import days
from pipeline.measuring import diagnosis, log_faults, real_buses, record
from pipeline.measuring.deployment import Deployment
from pipeline.measuring.record import EXCUSED, HEARD, LONE, MISSED, UNNAMED
from pipeline.mobility import day_contacts
from pipeline.mobility.approaches import Ways
from pipeline.radio import MAX_RANGE_M
from pipeline.sources.uploads import logs
from pipeline.sources.uploads.device_maps import GATEWAY, SENSOR
from pipeline.sources.uploads.devices import Devices
from pipeline.warehouse import datasets, fixes, stops
from pipeline.warehouse.records import Diagnosis, FaultKind, LogFault

GIVE_OR_TAKE_S = 30
EXCUSED_FOR_S = 60
NEARLY_ALL = 0.98
NEAR_TIMES_THE_UPLOADS = 1.5
LEAST_UPLOADS = 5
LONE_EVERY_S = 600  # Of the uploads outside any approach, one so often is kept.
_WHO_AND_WHEN = {"bus_id": pl.String, "stop_id": pl.String, "t": pl.Int64}
NO_APPROACHES = pl.DataFrame(
    schema=_WHO_AND_WHEN | {"least_m": pl.Float64, "outcome": pl.String, "stay_s": pl.Int64}
)
NOT_LOCATED = pl.DataFrame(
    schema=_WHO_AND_WHEN
    | dict.fromkeys(["bus_x", "bus_y", "away_m"], pl.Float64)
    | {"names_gateway": pl.Boolean}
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
    # The day's uploads whose distance is known, without those of devices that have a fault.
    located: pl.DataFrame = field(default_factory=lambda: NOT_LOCATED)
    stops_m: pl.DataFrame | None = None  # The day's stops on their plane.
    clock_ahead_h: int = 0
    is_incomplete: bool = False  # Whether so much of the log is lost that nothing is measured.
    diagnosis: Diagnosis = field(default_factory=Diagnosis)
    near_m: float = 0  # A bus that comes so near to a gateway makes an approach.

    @property
    def heard_buses(self) -> pl.Series:
        """The buses that have an upload on this day."""
        signs = self.approaches.filter(pl.col("outcome").is_in([HEARD, UNNAMED, LONE]))
        return signs["bus_id"].drop_nulls().unique()

    @property
    def measured_buses(self) -> list[str]:
        """The equipped buses, without those whose sensor seems to be on another bus."""
        moved = self.diagnosis.ids(FaultKind.SENSOR_MOVED)
        return [bus for bus in self.buses if bus not in moved]


def uploads_around(deployment: Deployment, day: date) -> pl.DataFrame:
    """Return the uploads of a day and of the days beside it, with their `bus_id` and `stop_id`."""
    parts = [
        deployment.devices.named(logs.of_day(deployment.home, each), each)
        for each in logs.days_around(day)
    ]
    names_gateway = pl.col("gateway_id").is_not_null()
    return pl.concat(parts).select("bus_id", "stop_id", "t", names_gateway=names_gateway)


def ways_of(deployment: Deployment, day: date, buses: list[str]) -> Ways:
    """Return where these buses were at each second of a day."""
    home = deployment.home
    path = fixes.verified_path(home, day)
    return Ways.of(path, buses, stops.on(home, day), day_contacts.garages_of(home), home.settings)


def of_day(deployment: Deployment, day: date) -> Hearing:
    """Return which approaches were heard on a day that has fixes."""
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
    located = log_faults.distances_m(ways, at_poles.filter(is_of_the_day))
    stops_m = ways.plane.stops.select("x", "y", stop_id=stops.on(home, day)["stop_id"])
    find_buses = partial(real_buses.find, fixes.verified_path(home, day), gateways)
    diagnosed = diagnosis.diagnose(located, stops_m, find_buses)
    if poles.height and not own["names_gateway"].any():
        located = _at_the_nearest_poles(ways, own.filter(pl.col("bus_id").is_in(buses)), poles)
    fits = _fits(diagnosed)
    located = located.drop_nulls("away_m").filter(fits)
    near_m = _near_m(located, home.settings.radius_m)
    stays = _judged(ways.approaches(poles, near_m).filter(fits), uploads.filter(fits))
    if not (stays["outcome"].is_in([HEARD, UNNAMED]).any() or own.height >= LEAST_UPLOADS):
        return unmeasured  # A few stray rows, perhaps with a wrong date, do not make a log.
    stays = _excusing(stays, faults, deployment.devices, day)

    # A miss says that the log is missing only if both its devices have been heard lately.
    alive = stays.join(uploads, on="bus_id", how="semi").join(uploads, on="stop_id", how="semi")
    if not uploads["stop_id"].count():
        alive = stays.with_columns(pl.col("outcome").replace(UNNAMED, HEARD))
    logged_days = datasets.UPLOAD_LOGS.days(home)
    is_edge = (logged_days[0] >= day, logged_days[-1] <= day)
    holes = log_faults.holes(alive, uploads["t"].to_numpy(), bounds_s, is_edge)
    in_a_hole = np.searchsorted(holes.ravel(), stays["t"].to_numpy(), side="right") % 2 == 1
    counted = stays.filter(~pl.Series(in_a_hole) | (pl.col("outcome") == HEARD))
    counted = counted.select(*record.COLUMNS, stay_s=pl.col("last_t") - pl.col("first_t"))
    approaches = pl.concat([counted, _lone(own, stays)], how="diagonal_relaxed")
    return replace(
        unmeasured,
        holes=holes,
        approaches=approaches.cast(NO_APPROACHES.schema).sort("t", "bus_id", "stop_id"),
        located=located.select(NOT_LOCATED.columns).cast(NOT_LOCATED.schema),
        stops_m=stops_m,
        diagnosis=diagnosed,
        near_m=near_m,
    )


def _fits(diagnosed: Diagnosis) -> pl.Expr:
    """Return whether neither the bus nor the stop of a row has a fault."""
    stop_ids = diagnosed.ids(FaultKind.GATEWAY_MISPLACED, FaultKind.GATEWAY_LATE)
    buses = diagnosed.ids(FaultKind.SENSOR_MOVED)
    return ~(pl.col("stop_id").is_in(stop_ids) | pl.col("bus_id").is_in(buses)).fill_null(False)


def _at_the_nearest_poles(ways: Ways, uploads: pl.DataFrame, poles: pl.DataFrame) -> pl.DataFrame:
    """Return uploads that name no gateway, each located as if the nearest one had heard it."""
    from scipy.spatial import KDTree

    places = np.column_stack(ways.at(uploads))
    is_known = np.isfinite(places).all(axis=1)
    _, nearest = KDTree(poles.select("x", "y").to_numpy()).query(places[is_known])
    return log_faults.distances_m(ways, uploads.filter(is_known).with_columns(poles[nearest]))


def _near_m(located: pl.DataFrame, radius_m: float) -> float:
    """Return how near a bus must come to make an approach.

    Each gateway's uploads count by themselves, so that a few odd ones widen nothing.
    """
    by_stop = located.group_by("stop_id").agg(pl.quantile("away_m", NEARLY_ALL))["away_m"]
    far_m = min(by_stop.quantile(0.75) or 0, MAX_RANGE_M)
    return max(radius_m, NEAR_TIMES_THE_UPLOADS * far_m)


def _judged(stays: pl.DataFrame, uploads: pl.DataFrame) -> pl.DataFrame:
    """Give each stay its `outcome`. That of a bus at rest counts only if it is heard."""

    def last_before(t: pl.Expr, among: pl.DataFrame, by: list[str]) -> pl.Series:
        asked = stays.select(*by, asked=t).with_row_index().sort("asked")
        known = among.select(*by, "t").drop_nulls()
        joined = asked.join_asof(
            known, left_on="asked", right_on="t", by=by, check_sortedness=False
        )
        return joined.sort("index")["t"]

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


def _excusing(
    stays: pl.DataFrame, faults: list[LogFault], devices: Devices, day: date
) -> pl.DataFrame:
    """Excuse the misses of the devices whose rows could not be read."""
    buses = [devices.target_of(SENSOR, each, day) for fault in faults for each in fault.sensor_ids]
    poles = [
        devices.target_of(GATEWAY, each, day) for fault in faults for each in fault.gateway_ids
    ]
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
    joined = uploads.join_asof(
        heard.sort("since"), left_on="t", right_on="since", by=by, check_sortedness=False
    )
    outside = joined.filter((pl.col("t") > pl.col("last_t") + GIVE_OR_TAKE_S).fill_null(True))
    thinned = outside.filter(pl.struct(*by, pl.col("t") // LONE_EVERY_S).is_first_distinct())
    return thinned.select(*by, "t", least_m=pl.lit(None, pl.Float64), outcome=pl.lit(LONE))
