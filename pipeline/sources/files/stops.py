"""Stops from GTFS, a GIS file, a workbook or any table with positions."""

import re
from dataclasses import dataclass, replace
from pathlib import PurePosixPath

import polars as pl

from pipeline import words
from pipeline.config.settings import Limits
from pipeline.errors import RefusedError, UnreadableError
from pipeline.formats import containers, tables, values
from pipeline.formats.archives import Source
from pipeline.formats.containers import Input
from pipeline.formats.tables import REASON, ROW, SOURCE, Table
from pipeline.geography import Place
from pipeline.progress import log
from pipeline.sources.columns import positions, roles
from pipeline.sources.columns.reading import Reading
from pipeline.sources.columns.roles import Roles
from pipeline.sources.files import several_feeds

CITY_DEGREES = 5
_A_STOP = r"(?i)^(0([.,]0+)?|(bus[ _]?)?stop|platform|stop[ _/]*(or[ _])?platform|parada|ponto)$"
_NOT_A_STOP = r"(?i)^([1-4]([.,]0+)?|station|entrance.*|exit|generic.*|boarding.*|esta[cç].*)$"
_CLOSED = (
    r"(?i)^(in|de)a[ck]?t[ií]v.*|^(desativ|fechad|cerrad).*|^(closed|del(eted)?|removed|suspended|"
    r"disabled|disused|abandoned|obsolete|retired|out.of.service|not.in.(use|service))$"
)
_YES_OR_NO_COLUMNS = ("active", "isactive", "ativo", "inservice")
_NO = r"(?i)^(0|f|false|no?|n[aã]o)$"
# Stops of two files that share an id and lie further apart than this are two stops.
SAME_STOP_DEG = 0.0015
_LIKE_AN_ID = re.compile(r"^(id|cod|num|ref|nr)|(id|code|cod|number|num|no|ref|nr)$")
_ROW_NUMBERS = ("objectid", "fid", "ogcfid", "gid", "globalid")
_AGENCY = Roles({"zone": "agency_timezone"}, ("zone",))


@dataclass(frozen=True)
class Stops:
    rows: pl.DataFrame
    quarantined: pl.DataFrame
    repeats: int
    failures: dict[str, str]
    readings: list[Reading]
    timezone: str | None  # As a GTFS feed states it.
    is_whole_gtfs: bool  # With its routes, and so not stops that someone has put together.


@dataclass(frozen=True)
class Options:
    near: Place | None = None
    roles: Roles = roles.STOPS
    stored_ids: values.StoredIds = tuple
    crs: str | None = None
    beside: pl.DataFrame | None = None  # The stops that these are added to.
    stored: pl.DataFrame | None = None  # The newest edition, whose stops keep their ids.


def read(given: Input, limits: Limits, options: Options) -> Stops:
    """Return the stops in an input. If it has a stops.txt, the rest of that GTFS is ignored."""
    failures: dict[str, str] = {}
    named_tables: list[tuple[str, Table]] = []
    timezone = None
    has_routes = False
    for item in containers.walk(given, limits, failures.__setitem__):
        name = containers.name_of(item)
        has_routes |= _is_named(name, "routes.txt")
        try:
            if isinstance(item, Source) and _is_named(name, "agency.txt"):
                timezone = values.label(
                    next(containers.tables(item, _AGENCY)).frame, "agencytimezone"
                ).max()
            else:
                named_tables += [(name, table) for table in _tables(item, name, options.roles)]
        except UnreadableError as error:
            failures[name] = str(error)
    if any(_is_named(name, "stops.txt") for name in [*dict(named_tables), *failures]):
        named_tables = [
            (name, table) for name, table in named_tables if _is_named(name, "stops.txt")
        ]
        failures = {name: why for name, why in failures.items() if _is_named(name, "stops.txt")}
    if not named_tables:
        name, why = next(iter(failures.items()), (containers.name_of(given), "it holds no stops"))
        raise UnreadableError(f"Cannot import {name}: {why}.")
    try:
        usable, quarantined = _judged(
            [_rejoined(table, options) for _, table in named_tables], options
        )
    except UnreadableError as error:
        raise UnreadableError(f"Cannot import {containers.name_of(given)}: {error}.") from None
    readings = []
    trouble = None
    for _, table in named_tables:
        columns = options.roles.find(table.columns)
        place = positions.read(table.frame, columns, options.near, options.crs)
        trouble = trouble or positions.example_of_trouble(table.frame, columns, place)
        readings.append(replace(Reading.of(table, columns), positions_in=place.unit))
        for doubt in options.roles.unused(table.names, columns):
            log.warning(f"Warning: {doubt}")
    if usable.is_empty():
        reason = positions.with_example(quarantined["reason"].mode().sort()[0], trouble)
        raise UnreadableError(
            f"Cannot import {containers.name_of(given)}: no row is usable ({reason})."
        )
    if trouble:
        log.warning(f"Warning: some positions could not be read, {trouble}.")
    rows = (
        usable.unique("stop_id", keep="first")
        .select("stop_id", "name", "lat", "lon")
        .sort("stop_id")
    )
    distinct = list({repr(reading): reading for reading in readings}.values())
    return Stops(
        rows,
        quarantined,
        usable.height - rows.height,
        failures,
        distinct,
        str(timezone) if timezone else None,
        has_routes,
    )


def _is_named(path: str, name: str) -> bool:
    return PurePosixPath(path).name.lower() == name


def _tables(item: containers.Item, name: str, wanted: Roles) -> list[Table]:
    stop_tables = []
    first = 1
    for table in containers.tables(item, wanted):
        if table.frame.is_empty():
            continue
        if not wanted.fits(table.columns):
            raise UnreadableError(
                f"it is {table.format}, and {wanted.lacking(list(table.names.values()))}"
            )
        if (
            "id" not in wanted.given
            and roles.FIXES.fits(table.columns)
            and "stopname" not in table.frame
        ):
            raise UnreadableError("it holds GPS fixes, not stops; use `import gps`")
        if "shapeid" in table.frame:
            raise UnreadableError("it holds route shapes, not stops")
        stop_tables.append(replace(table, frame=tables.numbered(table.frame, name, first)))
        first += table.frame.height
    sheets = tables.filled_sheets(stop_tables)
    if len(sheets) > 1:
        log.warning(
            f"Warning: the sheets {words.listed(sheets, 5)} of {name} are all read as stops. If "
            "one of them lists stops that are gone, import a copy without that sheet."
        )
    return stop_tables


def _judged(stop_tables: list[Table], options: Options) -> tuple[pl.DataFrame, pl.DataFrame]:
    raw = pl.concat([_with_row_text(table.frame) for table in stop_tables], how="diagonal_relaxed")
    typed = pl.concat(_typed(table, options) for table in stop_tables)
    place = pl.struct("lat", "lon")
    problem = _problem(options.near)
    if typed.filter(problem.is_null()).is_empty():  # There is no place to compare others with.
        return values.set_aside(raw, typed, problem)
    typed = _with_own_ids(typed, problem.is_null(), options)
    first_place = place.filter(problem.is_null()).first().over("stop_id")
    clash = pl.when(place != first_place).then(pl.lit("id already used for another place"))
    return values.set_aside(raw, typed, pl.coalesce(problem, _astray(problem), clash))


def _with_row_text(frame: pl.DataFrame) -> pl.DataFrame:
    own = pl.struct(pl.exclude(SOURCE, tables.NUMBER)).struct.json_encode().alias(ROW)
    return (frame if ROW in frame else frame.with_columns(own)).select(
        pl.col("^__(source|number|row|reason)$")
    )


def _problem(near: Place | None) -> pl.Expr:
    kind = pl.col("type").fill_null("0")
    return pl.coalesce(
        pl.when(kind.str.contains(_NOT_A_STOP)).then(pl.lit("not a stop (location_type is not 0)")),
        pl.when("is_closed").then(
            pl.format("closed: its status is '{}'", pl.col("status").str.head(20))
        ),
        positions.problem(near),
        pl.when(~kind.str.contains(_A_STOP)).then(
            pl.format("unknown location_type '{}'", kind.str.head(20))
        ),
        pl.when(pl.col("stop_id").is_null()).then(pl.lit("no stop id")),
    )


def _astray(problem: pl.Expr) -> pl.Expr:
    degrees_away = pl.max_horizontal(
        (pl.col(axis) - pl.col(axis).filter(problem.is_null()).quantile(0.5, "nearest")).abs()
        for axis in ("lat", "lon")
    )
    return pl.when(degrees_away > CITY_DEGREES).then(pl.lit("far from the other stops"))


def _typed(table: Table, options: Options) -> pl.DataFrame:
    raw = table.frame
    by_role = options.roles.find(table.columns)
    place = positions.read(raw, by_role, options.near, options.crs)
    raw = tables.with_file_names(raw, by_role)
    lat = place.lat
    lon = place.lon
    if "id" in by_role:
        stop_id = values.ids(raw, by_role["id"][0], raw[SOURCE][0], options.stored_ids)
    else:
        stop_id = place.as_ids()
        _refuse_unnamed_ids(table, stop_id)
        lat = lat.round(6)
        lon = lon.round(6)
    name, kind, status = (
        values.label(raw, by_role.get(role, [None])[0]) for role in ("name", "type", "status")
    )
    is_closed = status.str.contains(
        _NO if by_role.get("status", [""])[0] in _YES_OR_NO_COLUMNS else _CLOSED
    )
    return pl.DataFrame(
        {
            "stop_id": stop_id,
            "name": name,
            "lat": lat,
            "lon": lon,
            "type": kind,
            "status": status,
            "is_closed": is_closed,
            "file": raw[SOURCE],
        }
    )


def _with_own_ids(typed: pl.DataFrame, is_usable: pl.Expr, options: Options) -> pl.DataFrame:
    """Return the stops with an id each, where two lists use one id for different stops.

    The later stop gets its list's name before its id, unless it is already stored under that id.
    """
    names = several_feeds.names_of(typed["file"].unique().to_list())
    own_id = pl.format("{}:{}", pl.col("file").replace_strict(names), "stop_id")
    firsts = typed.filter(is_usable).select("stop_id", "lat", "lon", "file")
    if options.stored is not None and len(names) > 1:
        was_prefixed = own_id.is_in(options.stored["stop_id"].implode())
        typed = typed.with_columns(stop_id=pl.when(was_prefixed).then(own_id).otherwise("stop_id"))
        firsts = (
            typed.filter(is_usable)
            .join(options.stored, on="stop_id", how="left", suffix="_first", maintain_order="left")
            .sort(
                (_degrees_from_first() <= SAME_STOP_DEG).fill_null(False).not_(),
                maintain_order=True,
            )
            .select(firsts.columns)
        )
    if options.beside is not None:
        firsts = pl.concat(
            [options.beside.select("stop_id", "lat", "lon", file=pl.lit("")), firsts]
        )
    joined = typed.join(
        firsts.unique("stop_id", keep="first"),
        on="stop_id",
        how="left",
        suffix="_first",
        maintain_order="left",
    )
    is_apart = _degrees_from_first() > SAME_STOP_DEG
    clashes = is_usable & (pl.col("file") != pl.col("file_first")) & is_apart
    clashing = joined.filter(clashes)
    if clashing.is_empty():
        return typed
    file, stop_id, renamed = clashing.select("file", "stop_id", own_id.alias("renamed")).row(0)
    log.warning(
        f"Warning: {words.counted(clashing.height, 'stop has', 'stops have')} the id of a "
        f"different stop in another list. All are kept: {stop_id!r} of {file} is now {renamed!r}, "
        f"and so on."
    )
    return joined.with_columns(stop_id=pl.when(clashes).then(own_id).otherwise("stop_id")).select(
        typed.columns
    )


def _degrees_from_first() -> pl.Expr:
    return pl.max_horizontal(
        (pl.col(axis) - pl.col(f"{axis}_first")).abs() for axis in ("lat", "lon")
    )


def _refuse_unnamed_ids(table: Table, places: pl.Series) -> None:
    """Refuse to name stops by their place if a column seems to hold the city's own ids.

    Such a column has about one value for each place, however often a stop is listed.
    """
    for column in table.columns:
        if _LIKE_AN_ID.search(column) and column not in _ROW_NUMBERS:
            own = values.label(table.frame, column)
            is_filled = own.count() > 0.9 * len(own)
            if is_filled and own.drop_nulls().n_unique() > 0.9 * places.n_unique():
                raise RefusedError(
                    f"In {table.frame[SOURCE][0]}, {table.written(column)} looks like the stops' "
                    "ids. Use it "
                    f"with --columns id={table.written(column)}, or remove it to name stops by "
                    "their place."
                )


def _rejoined(table: Table, options: Options) -> Table:
    """Rejoin the rows that a separator in an unquoted name has pushed out of their columns."""
    by_role = options.roles.find(table.columns)
    frame = table.frame
    if not table.resplit or not {"name", "lat", "lon"} <= by_role.keys():
        return table
    problem = _problem(options.near)
    bad = (
        _typed(table, options)
        .select(pl.coalesce(problem, _astray(problem)))
        .to_series()
        .fill_null(frame[REASON])
    )
    columns = table.columns
    name, lat, lon = (columns.index(by_role[role][0]) for role in ("name", "lat", "lon"))
    rejoined = {}
    for row in bad.is_not_null().arg_true():
        fields = table.resplit(frame[ROW][row])
        text = frame[ROW][row]
        for extra in range(1, len(fields) - max(name, lat, lon)):
            parts = fields[name : name + extra + 1]
            whole = re.search(r"\W+".join(re.escape(part.strip()) for part in parts), text)
            joined = [
                *fields[:name],
                whole[0] if whole else ", ".join(parts),
                *fields[name + extra + 1 :],
            ]
            has_place = all(re.fullmatch(r"\s*-?\d+\.\d+\s*", joined[at]) for at in (lat, lon))
            if (
                has_place
                and not any(joined[len(columns) :])
                and not any(re.fullmatch(r"-?\d+\.\d+", p) for p in parts[1:])
            ):
                rejoined[row] = [*joined, *[None] * len(columns)][: len(columns)]
                break
    if not rejoined:
        return table
    log.warning(
        f"{frame[SOURCE][0]} has unquoted commas in the names of "
        f"{words.counted(len(rejoined), 'stop')}. They are kept whole."
    )
    rows = list(rejoined)
    changed = zip(columns, zip(*rejoined.values(), strict=True), strict=True)
    fixed = [
        frame[column].scatter(rows, pl.Series(new, dtype=pl.String)) for column, new in changed
    ]
    return replace(table, frame=frame.with_columns(*fixed, frame[REASON].scatter(rows, None)))
