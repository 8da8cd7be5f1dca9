"""Positions in other units and projections, GIS files, and files that point outside themselves."""

import io
import json
import sqlite3
import struct
import threading
from contextlib import closing
from http.server import BaseHTTPRequestHandler, HTTPServer

import duckdb
import pytest
import shapefile

from pipeline import bundled
from tests.formats.test_kinds import FIX, FIXES, POINT, STOP, STOPS, T, gis_file
from tests.formats.test_records import ACTIVITY, SIRI
from tests.sources.files.test_gps import saved, zipped
from tests.support import attempt, cli, refusal, rows


def spatial(statement):
    with duckdb.connect() as connection:
        bundled.load_spatial(connection)
        return connection.execute(statement).fetchall()


def in_projection(crs):
    return f"ST_Transform(ST_Point(-43.35, -22.95), 'EPSG:4326', '{crs}', always_xy := true)"


def hex_point(x, y, srid):
    return struct.pack("<BIIdd", 1, 0x2000_0001, srid, x, y).hex().upper()


((EAST, NORTH),) = spatial(f"SELECT ST_X(p), ST_Y(p) FROM (SELECT {in_projection('EPSG:31983')} p)")
BESIDE = {"stops": ("stop_id,name", "81,Lapa"), "gps": ("bus,timestamp", f"81,{T}")}
WRITTEN = {
    "X and Y": ("X,Y", "-43.35,-22.95", ""),
    "metres": ("X,Y", f"{EAST},{NORTH}", "--crs EPSG:31983"),
    "metres as WKT": ("wkt", f"POINT ({EAST} {NORTH})", "--crs 31983"),
    "WKT that names its projection": ("geom", f"SRID=31983;POINT({EAST} {NORTH})", ""),
    "millionths": ("lon,lat", "-43350000,-22950000", ""),
    "ten-millionths": ("lon,lat", "-433500000,-229500000", ""),
    "PostGIS hex": ("geom", hex_point(-43.35, -22.95, 4326), ""),
    "PostGIS hex in metres": ("the_geom", hex_point(EAST, NORTH, 31983), ""),
}


@pytest.mark.parametrize("kind", WRITTEN)
def test_each_spelling_of_a_position_for_stops_and_fixes(home, tmp_path, kind):
    header, cells, options = WRITTEN[kind]
    for what, (names, values) in BESIDE.items():
        path = saved(tmp_path, f"{names},{header}\n{values},{cells}")
        cli(home, "import", what, path, *options.split())
    assert (rows(home, STOPS), rows(home, FIXES)) == (STOP, FIX)


@pytest.mark.parametrize("what", BESIDE)
@pytest.mark.parametrize(
    ("cells", "options", "words"),
    [
        ("669160.5,7461100.5", "", ["669160.5", "--crs"]),
        ("43W21,22S57", "", ["22S57", "decimal degrees"]),
        ("1,2", "--crs EPSG:99", ["EPSG:99", "not a known projection"]),
    ],
)
def test_an_unreadable_position_is_shown_with_the_remedy(
    home, tmp_path, what, cells, options, words
):
    path = saved(tmp_path, "{},x,y\n{},".format(*BESIDE[what]) + cells)
    message = refusal(home, "import", what, path, *options.split())
    assert [word for word in words if word not in message] == []


@pytest.mark.parametrize("crs", ["EPSG:4618", "EPSG:29193"])
def test_parquets_own_geometry_type_keeps_its_projection(home, tmp_path, crs):
    spatial(
        f"COPY (SELECT 81 AS stop_id, 'Lapa' AS name, ST_SetCRS({in_projection(crs)}, '{crs}') "
        f"AS shape) TO '{tmp_path / 'a'}' (FORMAT parquet, GEOPARQUET_VERSION 'NONE')"
    )
    cli(home, "import", "stops", tmp_path / "a")
    assert rows(home, STOPS) == STOP


@pytest.mark.parametrize("crs", ["EPSG:3857", "EPSG:29193"])
@pytest.mark.parametrize(("name", "driver"), [("a.shp", "ESRI Shapefile"), ("a.gpkg", "GPKG")])
def test_other_projections_as_gdal_writes_them(home, tmp_path, crs, name, driver):
    spatial(
        f"COPY (SELECT 81 AS stop_id, 'Lapa' AS name, {in_projection(crs)} AS geom) "
        f"TO '{tmp_path / name}' (FORMAT gdal, DRIVER '{driver}', SRS '{crs}')"
    )
    cli(home, "import", "stops", tmp_path / name)
    assert rows(home, STOPS) == STOP


def test_opendocument_as_gdal_writes_it(home, tmp_path):
    spatial(
        "COPY (SELECT 81 AS stop_id, 'Lapa' AS name, -22.95::DOUBLE AS lat, -43.35::DOUBLE AS lon) "
        f"TO '{tmp_path / 'a.ods'}' (FORMAT gdal, DRIVER 'ODS')"
    )
    cli(home, "import", "stops", tmp_path / "a.ods")
    assert rows(home, STOPS) == STOP


@pytest.mark.parametrize("time", ["2024-06-20T15:30:45.000", "2024-06-20T18:30:45.000Z"])
def test_a_geopackages_times_are_local_unless_they_say_otherwise(home, tmp_path, time):
    with closing(sqlite3.connect(path := gis_file(tmp_path, "a.gpkg", "GPKG"))) as database:
        database.executescript(
            "ALTER TABLE a RENAME stop_id TO bus;"
            f"ALTER TABLE a ADD timestamp DATETIME DEFAULT '{time}'"
        )
    cli(home, "import", "gps", path)
    assert rows(home, FIXES) == FIX


def shapefile_parts(name, encoding):
    parts = {suffix: io.BytesIO() for suffix in ("shp", "shx", "dbf")}
    with shapefile.Writer(**parts, encoding=encoding) as writer:
        writer.field("stop_id")
        writer.field("name")
        writer.point(-43.35, -22.95)
        writer.record("81", name)
    return {f"a.{suffix}": content.getvalue() for suffix, content in parts.items()}


@pytest.mark.parametrize(
    ("name", "encoding", "cpg"),
    [("Praça", "latin-1", None), ("Praça", "utf-8", None), ("Лапа", "cp1251", "ANSI 1251")],
)
def test_a_shapefiles_names_in_any_encoding(home, tmp_path, name, encoding, cpg):
    parts = shapefile_parts(name, encoding) | ({"a.cpg": cpg} if cpg else {})
    cli(home, "import", "stops", saved(tmp_path, zipped(parts)))
    assert rows(home, "SELECT name FROM stops") == [(name,)]


@pytest.fixture
def listener():
    """A server on loopback, with the paths that it was asked for."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            server.asked.append(self.path)
            self.send_error(404)

        do_HEAD = do_GET

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.asked, server.url = [], f"http://127.0.0.1:{server.server_port}/a"
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        yield server
        server.shutdown()


def pointing_at(target):
    """Files that name an address or another file, each with the kind of import that reads it."""
    source = f"/vsicurl/{target}" if target.startswith("http") else target
    layer = f'<OGRVRTLayer name="a"><SrcDataSource>{source}</SrcDataSource></OGRVRTLayer>'
    vrt = f"<OGRVRTDataSource>{layer}</OGRVRTDataSource>"
    parts = shapefile_parts("Lapa", "utf-8")
    grid = f"+proj=longlat +ellps=intl +nadgrids={target}"
    wkt = (
        f'GEOGCS["a",DATUM["a",SPHEROID["a",6378388,297],EXTENSION["PROJ4_GRIDS","{target}"]],'
        'PRIMEM["Greenwich",0],UNIT["degree",0.0174532925199433]]'
    )
    features = [{"geometry": POINT, "properties": {"id": 81}}]
    return [
        ("stops", zipped(parts | {"a.shp": vrt})),
        ("stops", vrt),
        ("garages", zipped(parts | {"a.shp": vrt})),
        ("stops", zipped(parts | {"a.prj": grid})),
        ("stops", zipped(parts | {"a.prj": wkt})),
        ("stops", json.dumps({"crs": {"properties": {"name": target}}, "features": features})),
        ("stops", f"<kml><NetworkLink><Link><href>{target}</href></Link></NetworkLink></kml>"),
        (
            "gps",
            f'<!DOCTYPE Siri [<!ENTITY e SYSTEM "{target}">]>'
            + SIRI.format(ACTIVITY.replace("Sé", "&e;")),
        ),
    ]


def test_no_file_causes_a_request_or_the_reading_of_another(home, tmp_path, listener, monkeypatch):
    monkeypatch.setenv("PROJ_NETWORK", "ON")
    other = saved(tmp_path, "WKT,stop_id\nPOINT (-43.1 -22.9),other", "a.csv")
    for what, content in [*pointing_at(listener.url), *pointing_at(str(other))]:
        message = refusal(home, "import", what, saved(tmp_path, content))
        # Either of these would come after PROJ had tried.
        assert "projection is not known" not in message
        assert "no row is usable" not in message
    feed = zipped(
        {"stops.txt": "stop_id,stop_name,stop_lat,stop_lon\n81,Lapa,-22.95,-43.35"}
        | shapefile_parts("Lapa", "utf-8")
        | {"a.shp": pointing_at(listener.url)[1][1]}
    )
    assert not attempt(home, "import", "stops", saved(tmp_path, feed)).error
    assert listener.asked == []
    assert rows(home, STOPS) == STOP


def test_a_geopackage_whose_view_never_ends_is_refused(home, tmp_path):
    with closing(sqlite3.connect(path := gis_file(tmp_path, "a.gpkg", "GPKG"))) as database:
        database.executescript(
            "DROP TABLE a; CREATE VIEW a AS WITH RECURSIVE n(i) AS "
            "(SELECT 1 UNION ALL SELECT i + 1 FROM n) SELECT max(i) FROM n"
        )
    assert "GeoPackage" in refusal(home, "import", "stops", path)
