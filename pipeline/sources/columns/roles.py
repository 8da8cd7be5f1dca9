"""Which column of a table plays which role, by its name, its position or the user's word."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

from pipeline.errors import SinkdriftError
from pipeline.formats.tables import LAT, LON, NAMES_OF_THE_FILE, unique_names
from pipeline.radio import OWN_RADIO_COLUMNS
from pipeline.sources.rio import known_formats
from pipeline.text import plain_name, printable

_SIRI = "MonitoredVehicleJourney"
_LATITUDES = (
    "latitude lat stop_lat vehicle.position.latitude position.latitude|location.latitude "
    "location.lat position.lat coordinates.latitude vehicle_lat gps_lat latitud "
    f"VehicleLocation.Latitude {_SIRI}.VehicleLocation.Latitude center.lat"
)
_LONGITUDES = (
    "longitude lon lng long stop_lon vehicle.position.longitude "
    "position.longitude|location.longitude "
    "location.lon location.lng position.lon position.lng coordinates.longitude vehicle_lon gps_lon "
    f"longitud VehicleLocation.Longitude {_SIRI}.VehicleLocation.Longitude center.lon"
)
_POINTS = (
    "posicao_veiculo_geo geometry wkt geom the_geom geo point|location position coordinates "
    "geo_point_2d"
)
_BUSES = (
    "id_veiculo vehicle_id bus_id vehicle.vehicle.id ordem codigo prefixo|vehicle bus vid "
    "vehicle_ref vehicle_number veiculo "
    f"{_SIRI}.VehicleRef"
)
_LINES = (
    "servico linha route_id line vehicle.trip.route_id trip.route_id|route line_ref line_id "
    "route_short_name|"
    f"PublishedLineName {_SIRI}.PublishedLineName {_SIRI}.LineRef lines routes line_name "
    f"line_number line_no route_name route_number route_no route_code route_tag rt linea ligne "
    f"linie lijn linja linia"
)
# These stand for a position only where nothing else does.
_PLANAR = {"lat": "y northing point_y coord_y y_coord", "lon": "x easting point_x coord_x x_coord"}
TRIPS = (
    "vehicle.trip.trip_id trip.trip_id trip_id "
    f"{_SIRI}.FramedVehicleJourneyRef.DatedVehicleJourneyRef"
)
OPERATORS = f"{_SIRI}.OperatorRef OperatorRef operator operator_id agency agency_id"
DATES = (
    "date service_date operating_date operating_day opd_date start_date data fecha datum day dia"
)
# A column with such a word in its name may play the role, though it is too unusual to be taken.
_HINTS = {
    "line": r"\b(lines?|routes?|linhas?|l[ií]neas?|lignes?|linien?|lijn|rota|ruta)\b",
    "name": r"\b(name|nome|nombre|nom|naam|navn|namn|nazwa|nimi|label|title)\b",
}
_COLUMN_NAME = re.compile(r"[^\W\d][\w .()/-]{0,60}")
# Two columns can make one id or one time, but not one number.
_JOINABLE = ("bus", "id", "line", "name", "time")

# Per role, the columns that could play it, the likeliest first. One may be several, joined by +.
ColumnsByRole = dict[str, list[str]]


@dataclass(frozen=True)
class Roles:
    """For each role its names, with spaces between. Those after a bar are a last resort."""

    names: dict[str, str]
    needed: tuple[str, ...]
    given: dict[str, str] = field(default_factory=dict)  # By the user.
    has_option: bool = True  # Whether the command has --columns.
    place_is_an_id: bool = False  # Whether a position will do where there is no stop_id.
    may_hold_payloads: bool = False  # If so, a message never quotes a row that may be data.
    _by_header: dict[tuple[str, ...], ColumnsByRole] = field(
        default_factory=dict, init=False, compare=False
    )

    def named(self, given: str | Mapping[str, str] | None) -> "Roles":
        """Return these roles with the user's columns, given as `bus=car,time=when` or a mapping."""
        if isinstance(given, str):
            pairs = [part.partition("=")[::2] for part in given.split(",") if part.strip()]
        else:
            pairs = list((given or {}).items())
        columns = {role.strip().lower(): str(name).strip() for role, name in pairs}
        if not set(columns) <= set(self.names) or not all(columns.values()):
            raise SinkdriftError(
                f"Cannot read the columns {given!r}. Write ROLE=NAME pairs with commas between; "
                f"the roles are {', '.join(self.names)}."
            )
        for role, name in columns.items():
            if "+" in name and role not in _JOINABLE:
                raise SinkdriftError(f"Cannot join columns for {role}={name}. Name a single one.")
        return replace(self, given=columns)

    def find(self, columns: Sequence[str]) -> ColumnsByRole:
        """Return each role's columns. An archive asks about the same ones thousands of times."""
        key = tuple(columns)
        if key not in self._by_header:
            if len(self._by_header) > 1000:
                self._by_header.clear()
            self._by_header[key] = self._find(columns)
        return self._by_header[key]

    def unused(self, names: Mapping[str, str], by_role: ColumnsByRole) -> list[str]:
        """Return a warning for each unfilled role that a column's written name hints at."""
        said = []
        taken = {part for each in by_role.values() for part in each[0].split("+")}
        for role in _HINTS.keys() & self.names.keys() - by_role.keys():
            for column, written in names.items():
                spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|[\W_]+", " ", written).lower()
                if column not in taken and re.search(_HINTS[role], spaced):
                    name = printable(written)
                    said.append(
                        f"The column {name} is not used. If it is the {role}, add --columns "
                        f"{role}={name}."
                    )
                    break
        return said

    def _find(self, columns: Sequence[str]) -> ColumnsByRole:
        by_role = {role: self._candidates(role, list(columns)) for role in self.names}
        if "point" in self.given:
            by_role |= {axis: [] for axis in ("lat", "lon") if axis not in self.given}
        elif (
            LAT in columns and "lat" in by_role
        ):  # A geometry beats the fields, which may be older.
            by_role |= {
                axis: [own, *by_role[axis]]
                for axis, own in (("lat", LAT), ("lon", LON))
                if axis not in self.given
            }
        elif (
            self.has_option
            and "lat" in by_role
            and not any(by_role.get(r) for r in ("point", "lat", "lon"))
        ):
            by_role |= {
                axis: [name for name in map(plain_name, names.split()) if name in columns]
                for axis, names in _PLANAR.items()
                if axis not in self.given
            }
        return {role: candidates for role, candidates in by_role.items() if candidates}

    def missing(self, columns: Sequence[str]) -> list[str]:
        """Return the needed roles that none of these columns can play."""
        by_role = self.find(columns)
        needed = [
            role for role in self.needed if role not in ("lat", "lon") or "point" not in by_role
        ]
        if self.place_is_an_id and has_position(by_role):
            needed.remove("stop_id")
        return [role for role in dict.fromkeys([*self.given, *needed]) if role not in by_role]

    def usual_name(self, role: str) -> str:
        """Return the name of a role's column that a message should suggest."""
        return self.given.get(role) or re.split(r"[ |]", self.names[role])[0]

    def fits(self, names: Sequence[str]) -> bool:
        """Return whether these columns can play all the needed roles."""
        return not self.missing(names)

    def header(self, fields: list[str]) -> tuple[list[str], bool] | None:
        """Return the columns' names if a table starts at this row, and whether the row is a
        header.
        """
        if any(name.isdecimal() for name in self.given.values()) and re.search(
            r"\d\d", "".join(fields)
        ):
            numbered = [f"column {at + 1}" for at in range(len(fields))]
            if self.fits(unique_names(numbered)):
                return numbered, False
        if self.fits(unique_names(fields)):
            return fields, True
        known = known_formats.columns_of_bare_row(fields) if "bus" in self.needed else None
        return (known, False) if known else None

    def lacking(self, names: Sequence[str]) -> str:
        """Say which needed column these lack, and how to name it."""
        role = next(iter(self.missing(unique_names(names))), self.needed[0])
        own = [repr(printable(name)[:40]) for name in names if name and not name.startswith("__")]
        shown = own if len(own) <= 25 else [*own[:25], "..."]
        has = f"it has {', '.join(shown) or 'none'}"
        if self.may_hold_payloads and not self._is_surely_a_header(names):
            has = "no row holds the names of its columns"
        if role in self.given or not self.has_option:
            return f"has no column {self.usual_name(role)!r}: {has}"
        by_file = (
            ", or if each file is named after its bus, use --columns bus=file"
            if role == "bus"
            else ""
        )
        return (
            f"has no column for the role {role}, such as {self.usual_name(role)!r}: {has}. Name or "
            f"number it with --columns {role}=NAME{by_file}"
        )

    def _is_surely_a_header(self, names: Sequence[str]) -> bool:
        """Return whether all these fields look like names, and one is a name of a role."""
        written = [name for name in names if name and not name.startswith("__")]
        are_names = all(_COLUMN_NAME.fullmatch(name) for name in written)
        usual = replace(self, given={})
        return are_names and bool(usual.find(unique_names(written)))

    def _candidates(self, role: str, columns: list[str]) -> list[str]:
        def column(name: str) -> str | None:
            if plain_name(name) in columns:
                return plain_name(name)
            if role in self.given and plain_name(name) in NAMES_OF_THE_FILE:
                return NAMES_OF_THE_FILE[plain_name(name)]
            return (
                columns[int(name) - 1]
                if name.isdecimal() and 0 < int(name) <= len(columns)
                else None
            )

        tiers = (
            [[self.given[role]]]
            if role in self.given
            else [t.split() for t in self.names[role].split("|")]
        )
        for tier in tiers:
            parts = [[column(part.strip()) for part in name.split("+")] for name in tier]
            matches = ["+".join(filter(None, each)) for each in parts if all(each)]
            if matches:
                return list(dict.fromkeys(matches))
        return []


def has_position(columns: ColumnsByRole) -> bool:
    return "point" in columns or {"lat", "lon"} <= columns.keys()


FIXES = Roles(
    {
        "bus": _BUSES,
        "time": "datetime timestamp_gps datetime_gps datahora timestamp instant vehicle.timestamp|"
        "date+time data+hora fecha+hora date+hour|"
        "timestamp_utc datetime_utc time_utc recorded_at recorded_at_time gps_time "
        "vehicle_timestamp time|time_of_day act_time seconds_after_midnight hora hour",
        "lat": _LATITUDES,
        "lon": _LONGITUDES,
        "point": _POINTS,
        "line": _LINES,
        "speed": "velocidade velocidade_instantanea speed_kmh vehicle.position.speed "
        "position.speed",
    },
    ("bus", "time", "lat", "lon"),
)
STOPS = Roles(
    {
        "id": "stop_id|id|stop_code atco_code codigo|feature_id",
        "name": "stop_name name nome|common_name nombre nom title|"
        "tags.name stop_label naam navn namn nazwa nimi nome_ponto nome_parada",
        "lat": _LATITUDES,
        "lon": _LONGITUDES,
        "point": _POINTS,
        "type": "location_type",
        "status": "status stop_status situacao active is_active ativo in_service",
    },
    ("lat", "lon"),
)
_SENSORS = "sensor_id device_id dev_eui sensor device device_name client client_mac node_id node"
_GATEWAYS = (
    "gateway_id gateway gateway_eui gateway_name gw_id gw access_point ap bssid sink_id sink"
)
UPLOADS = Roles(
    {
        "bus": f"{_BUSES}|" + "|".join(_SENSORS.split()),
        "stop": f"stop_id stop {_GATEWAYS}",
        "time": f"received_at|{FIXES.names['time']}|heard_at uploaded_at upload_time created_at ts",
    },
    ("bus", "time"),
    may_hold_payloads=True,
)
# What a planner's list can be of.
LIST_KEYS = {"stop_id": "stop_id", "bus_id": f"bus_id {_BUSES}", "line": f"line {_LINES}"}


def for_map(own_id: str, target: str) -> Roles:
    """Return the columns of a map of sensors or of gateways."""
    names = {
        own_id: {"sensor_id": _SENSORS, "gateway_id": _GATEWAYS}[own_id],
        target: LIST_KEYS[target],
        "valid_from": "valid_from",
    }
    return Roles(names, (own_id, target), has_option=False)


def for_list(key: str, amount: str | None) -> Roles:
    """Return the columns of a planner's list. One of stops may be any file of stops."""
    names = {key: LIST_KEYS[key]}
    is_of_stops = key == "stop_id"
    if is_of_stops:
        names = {key: STOPS.names["id"], "lat": _LATITUDES, "lon": _LONGITUDES, "point": _POINTS}
        names |= {column: column for column in OWN_RADIO_COLUMNS}
    needed = [key]
    if amount:
        names[amount] = amount
        needed.append(amount)
    return Roles(names, tuple(needed), has_option=False, place_is_an_id=is_of_stops)
