"""Whatever is done to a file, the result is rows that add up or one clear error."""

import io
import json
import tempfile
from dataclasses import replace
from pathlib import Path

import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pipeline.config.settings import Limits
from pipeline.formats import json_records
from pipeline.formats.tables import numbered
from pipeline.sources.files import gps, gps_files
from pipeline.sources.rio import snapshots
from tests.formats.test_kinds import READABLE, poll
from tests.formats.test_records import ACTIVITY, APART, NEXTBUS, SIRI
from tests.sources.columns.test_positions import hex_point, shapefile_parts
from tests.sources.files.test_gps import CLEAN, tarred, zipped
from tests.support import attempt

NAMES = [name.upper() for name in snapshots.COLUMNS]
SNAPSHOT = json.dumps(
    {"COLUMNS": NAMES, "DATA": [["10-03-2018 00:02:00", "B1", 9, -22.9, -43.2, 0]] * 3}
)
RING = [[-43.2, -22.9], [-43.1, -22.9], [-43.1, -22.8], [-43.2, -22.9]]
PARQUET = io.BytesIO()
pl.read_csv(CLEAN.encode(), infer_schema=False).write_parquet(PARQUET)


def feature(kind, coordinates):
    geometry = {"type": kind, "coordinates": coordinates}
    return json.dumps({"features": [{"properties": {"id": 1}, "geometry": geometry}]}).encode()


SAMPLES = {
    "gps csv": CLEAN.encode(),
    "gps snapshot": SNAPSHOT.encode(),
    "gps records": b'[{"ordem":"B1","datahora":"1717675183000","lat":"-22,9","lon":"-43,1"}]',
    "gps parquet": PARQUET.getvalue(),
    "gps zip": zipped({"a": CLEAN, "b": SNAPSHOT}),
    "gps tar": tarred({"a": CLEAN, "b": SNAPSHOT}, "w:gz"),
    "stops csv": b'stop_id,stop_name,stop_lat,stop_lon\n1,"a, b",-22.9,-43.2\n2,c,-22.8,-43.1\n',
    "stops points": feature("Point", RING[0]),
    "garages polygon": feature("Polygon", [RING]),
}
SAMPLES |= {
    "gps poll": poll(),
    "gps siri": SIRI.format(ACTIVITY).encode(),
    "gps nextbus": NEXTBUS.encode(),
    "gps clock": APART.format("2024-06-20", 55_845).encode(),
    "stops hex": f"stop_id,geom\n1,{hex_point(-43.2, -22.9, 4326)}".encode(),
    "gps workbook": READABLE["workbook"][0],
    "gps zstd": READABLE["zstd"][0],
    "gps lines": READABLE["a cut last line"][0].encode(),
    "stops kml": b"<kml><Placemark><Point>"
    b"<coordinates>-43.2,-22.9</coordinates></Point></Placemark></kml>",
}
SPLICES = st.one_of(
    st.binary(max_size=3), st.sampled_from([b'"', b",", b"\n", b"null", b"9" * 25, b"[]", b"e99"])
)
EDITS = st.lists(
    st.tuples(st.integers(0, 5000), st.sampled_from([0, 1, 5, 9999]), SPLICES),
    min_size=1,
    max_size=3,
)


def damaged(content, edits):
    content = bytearray(content)
    for at, length, splice in edits:
        at %= len(content) + 1
        content[at : at + length] = splice
    return bytes(content)


def check_import(folder, what, content):
    (folder / "file").write_bytes(content)
    done = attempt(folder / "home", "import", what, folder / "file", "--json")
    if done.error:
        assert done.error.startswith("Error: ")
        assert "file" in done.error
    else:
        account = json.loads(done.out)
        assert (
            account["rows_read"] == account["stored"] + account["repeats"] + account["quarantined"]
        )


@pytest.mark.parametrize("sample", SAMPLES)
@settings(max_examples=25)
@given(edits=EDITS)
def test_damage_gives_a_result_or_a_clear_error(tmp_path_factory, sample, edits):
    folder = tmp_path_factory.mktemp("damaged")
    check_import(folder, sample.split()[0], damaged(SAMPLES[sample], edits))


@settings(max_examples=60)
@given(part=st.sampled_from(["a.shp", "a.shx", "a.dbf", "a.prj", "a.cpg"]), edits=EDITS)
def test_so_does_damage_to_any_part_of_a_shapefile(tmp_path_factory, part, edits):
    parts = shapefile_parts("Lapa", "utf-8") | {"a.prj": b"EPSG:4674", "a.cpg": b"UTF-8"}
    parts[part] = damaged(parts[part], edits)
    check_import(tmp_path_factory.mktemp("damaged"), "stops", zipped(parts))


VALUES = st.one_of(
    st.sampled_from(
        ["10-03-2018 00:02:00", "", " B1 ", 'a"b', "é", "],[", None, 919.0, 0, -22.9, -43.25, 1e-7]
    ),
    st.integers(-99, 99),
)
GOOD_ROW = st.tuples(
    st.just("10-03-2018 00:02:00"), VALUES, VALUES, st.just(-22.9), st.just(-43.0), VALUES
)


@given(
    st.lists(GOOD_ROW | st.lists(VALUES, min_size=5, max_size=7), min_size=1, max_size=3),
    st.sampled_from([None, 4]),
)
def test_the_snapshot_scan_agrees_with_the_json_parser(data, indent):
    document = {"DATA": [*map(list, data)], "COLUMNS": NAMES}
    options = gps.Options("America/Sao_Paulo")
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "a").write_text(json.dumps(document, indent=indent))
        (fast,) = gps_files.read([Path(folder, "a")], Limits(), options, {})
    table = json_records.from_document(document, options.roles)
    slow = gps.to_batch(replace(table, frame=numbered(table.frame, "a")), options)
    assert list(dict.fromkeys(fast.fixes.rows())) == list(dict.fromkeys(slow.fixes.rows()))
    assert fast.fixes.height + fast.repeats == slow.fixes.height
    assert fast.quarantined.drop("row").rows() == slow.quarantined.drop("row").rows()
