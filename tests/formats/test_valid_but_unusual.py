"""Files that other programs write quite properly, and workbooks that sinkdrift writes."""

import io
import json
import sqlite3
import struct
import zipfile
import zlib

import inflate64
import polars as pl
import pytest
from google.protobuf import json_format
from google.transit import gtfs_realtime_pb2

from pipeline.config.settings import Limits
from pipeline.formats import projections
from pipeline.origin import Origin
from pipeline.reports import exports
from pipeline.sources.files import lists
from tests.formats.test_kinds import ENTITY, FIX, FIXES, T, row
from tests.sources.files.test_gps import HEADER, saved, zipped
from tests.support import cli, refusal, rows

WGS_84 = (
    'GEOGCS["GCS_WGS_1984",DATUM["D_WGS_1984",SPHEROID["WGS_1984",6378137.0,298.257223563]],'
    'PRIMEM["Greenwich",0.0],UNIT["Degree",0.0174532925199433]]'
)
HEIGHTS = 'VERTCS["EGM96_Geoid",VDATUM["EGM96_Geoid"],UNIT["Meter",1.0]]'
STOPS = "SELECT stop_id, round(lat, 4), round(lon, 4) FROM stops"


def deflate64(content, checksum=None):
    """A zip of one file, whose headers are rewritten, since Python cannot pack this way."""
    deflater = inflate64.Deflater()
    packed = deflater.deflate(content) + deflater.flush()
    whole = io.BytesIO()
    with zipfile.ZipFile(whole, "w") as archive:
        archive.writestr("fixes", packed)
    patched = bytearray(whole.getvalue())
    for method_at in (8, patched.rindex(b"PK\x01\x02") + 10):
        struct.pack_into("<H", patched, method_at, 9)
        sizes = checksum or zlib.crc32(content), len(packed), len(content)
        struct.pack_into("<III", patched, method_at + 6, *sizes)
    return bytes(patched)


def opendocument(*cells):
    names = ("vehicle_id", "date", "time", "lat", "lon")
    texts = [
        f'<table:table-cell office:value-type="string" office:string-value="{n}"/>' for n in names
    ]
    sheet = "".join(
        f"<table:table-row>{''.join(each)}</table:table-row>" for each in (texts, cells)
    )
    return zipped(
        {
            "mimetype": "application/vnd.oasis.opendocument.spreadsheet",
            "META-INF/manifest.xml": "<manifest:manifest/>",
            "content.xml": f'<office:document-content><table:table table:name="a">{sheet}'
            "</table:table></office:document-content>",
        }
    )


def cell(kind, value):
    attribute = "value" if kind == "float" else f"{kind}-value"
    return f'<table:table-cell office:value-type="{kind}" office:{attribute}="{value}"/>'


CSV = (HEADER + row()).encode()
FEED = {"header": {"gtfs_realtime_version": "2.0", "timestamp": T}, "entity": [ENTITY]}
PRINTED = str(json_format.ParseDict(FEED, gtfs_realtime_pb2.FeedMessage(), True))
TIME_CELLS = (cell("date", "2024-06-20"), cell("time", "PT15H30M45S"))


@pytest.mark.parametrize(
    "content",
    [
        deflate64(CSV),
        deflate64(zlib.compress(CSV, wbits=31)),
        f"# A poll\n{PRINTED}",
        opendocument(cell("float", 81), *TIME_CELLS, cell("float", -22.95), cell("float", -43.35)),
    ],
    ids=["Deflate64", "around gzip", "GTFS-Realtime as text", "a time of day"],
)
def test_fixes(home, tmp_path, content):
    cli(home, "import", "gps", saved(tmp_path, content))
    assert rows(home, FIXES) == FIX


@pytest.mark.parametrize("content", [deflate64(CSV, checksum=1), PRINTED[:-9]], ids=["zip", "text"])
def test_damage_is_still_noticed(home, tmp_path, content):
    assert "damaged" in refusal(home, "import", "gps", saved(tmp_path, content))


@pytest.mark.parametrize(
    ("reference", "x", "y"),
    [
        ({"wkt": WGS_84}, -43.2, -22.9),
        ({"wkt": f"{WGS_84},{HEIGHTS}"}, -43.2, -22.9),
        ({"wkid": 102100}, -4809002.0, -2619929.8),
        ({}, -43.2, -22.9),
    ],
)
def test_arcgis_may_state_its_projection_in_any_way(home, tmp_path, reference, x, y):
    feature = {"attributes": {"stop_id": "a"}, "geometry": {"x": x, "y": y}}
    reply = json.dumps({"spatialReference": reference, "features": [feature]})
    cli(home, "import", "stops", saved(tmp_path, reply))
    assert rows(home, STOPS) == [("a", -22.9, -43.2)]


def test_heights_are_taken_off_a_compound_projection():
    assert projections.harmless(f'COMPD_CS["both ]",{WGS_84},VERT_CS["Geoid"]]') == WGS_84


def test_a_geopackage_of_attributes_alone(home, tmp_path):
    with sqlite3.connect(tmp_path / "stops.gpkg") as database:
        database.executescript(
            "PRAGMA application_id = 1196444487;"
            "CREATE TABLE gpkg_contents AS SELECT 'own' AS table_name, 'attributes' AS data_type;"
            "CREATE TABLE own AS SELECT 'a' AS stop_id, -22.9 AS lat, -43.2 AS lon;"
        )
    cli(home, "import", "stops", tmp_path / "stops.gpkg")
    assert rows(home, STOPS) == [("a", -22.9, -43.2)]


@pytest.mark.parametrize("suffix", exports.TABLE_SUFFIXES)
def test_an_export_reads_back_with_its_text_intact(tmp_path, suffix):
    ids = ["007", "=1+1", "'=x", "Praça 15", "1E5", "http://a.example"]
    lines = [["Linha 1 A", "2", 'the "fast"']] * len(ids)
    path = tmp_path / f"sinks{suffix}"
    exports.write(pl.DataFrame({"stop_id": ids, "lines": lines}), path, Origin.REAL)
    assert lists.read(path, Limits(), "stop_id")[lists.AS_WRITTEN].to_list() == ids
    written = pl.read_csv(path) if suffix == ".csv" else pl.read_excel(path)
    assert written["lines"][0] == '"Linha 1 A" 2 "the ""fast"""'
