"""Each kind of misreading, and each container, with values that a reader can check by hand."""

import gzip
import io
import json
import struct
import zipfile
from datetime import UTC, datetime

import duckdb
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import zstandard
from google.transit import gtfs_realtime_pb2

import pipeline
from pipeline import bundled, days
from pipeline.formats import json_records
from tests.sources.files.test_gps import HEADER, saved, tarred
from tests.support import DATA, attempt, cli, needs_data, refusal, rows, settings, stored

T = 1_718_908_245  # 2024-06-20 18:30:45 UTC, which is 15:30:45 in Rio.
FIXES = (
    "SELECT bus_id, epoch(instant)::BIGINT, round(lat, 4), round(lon, 4) FROM fixes ORDER BY ALL"
)
STOPS = "SELECT stop_id, name, round(lat, 4), round(lon, 4) FROM stops ORDER BY ALL"
FIX = [("81", T, -22.95, -43.35)]
STOP = [("81", "Lapa", -22.95, -43.35)]
RECORD = {"vehicle_id": "81", "timestamp": T, "latitude": -22.95, "longitude": -43.35}
ENTITY = {
    "id": "x",
    "vehicle": {
        "vehicle": {"id": "81"},
        "position": {"latitude": -22.95, "longitude": -43.35, "speed": 10},
    },
}
POINT = {"type": "Point", "coordinates": [-43.35, -22.95]}


def row(time=T, bus="81"):
    return f'{bus},"{time}",-22.95,-43.35\n'


def parquet(table, **options):
    content = io.BytesIO()
    pq.write_table(table, content, **options)
    return content.getvalue()


def poll(time=T):
    feed = gtfs_realtime_pb2.FeedMessage(header={"gtfs_realtime_version": "2.0", "timestamp": time})
    feed.entity.add(**ENTITY)
    feed.entity.add(id="y", vehicle={"vehicle": {"id": "nowhere"}})
    return feed.SerializeToString()


def workbook(*cells):
    """A sheet with a title above its header."""
    sheet = "".join(
        "<row>"
        + "".join(
            f'<c t="inlineStr"><is><t>{c}</t></is></c>'
            if isinstance(c, str)
            else f"<c><v>{c}</v></c>"
            for c in line
        )
        + "</row>"
        for line in (["June"], *cells)
    )
    relation = (
        '<Relationships><Relationship Id="r1" '
        'Type="http://schemas.openxmlformats.org/officeDocument/2006/relationships/{}" '
        'Target="{}"/></Relationships>'
    )
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as book:
        book.writestr("_rels/.rels", relation.format("officeDocument", "xl/workbook.xml"))
        book.writestr(
            "xl/workbook.xml",
            '<workbook xmlns:r="r"><sheets><sheet name="a" sheetId="1" '
            'r:id="r1"/></sheets></workbook>',
        )
        book.writestr(
            "xl/_rels/workbook.xml.rels", relation.format("worksheet", "worksheets/a.xml")
        )
        book.writestr(
            "xl/worksheets/a.xml", f"<worksheet><sheetData>{sheet}</sheetData></worksheet>"
        )
    return content.getvalue()


READABLE = {
    "a time in words": (HEADER + row("Thu Jun 20 15:30:45 BRT 2024"), ""),
    "words for missing": (
        HEADER + "".join(row(bus=b) for b in ("81", "NA", "null", "\\N", "#N/A", "nan")),
        "",
    ),
    "ids with .0": (HEADER + row(bus="81.0") + row(), ""),
    "UTC by name": (
        "vehicle_id,gpsTimeUTC,lat,lon\n" + row("2024-06-20 18:30:45"),
        "--columns time=gpsTimeUTC",
    ),
    "a true Z under ITS names": ("id_veiculo,datetime,lat,lon\n" + row("2024-06-20T18:30:45Z"), ""),
    "one time in two spellings": (f"datetime,{HEADER}2024-06-20 15:30:45,{row()}", ""),
    "joined files": (
        HEADER + row() + f"latitude;longitude;vehicle_id;timestamp\n-22.95;-43.35;81;{T}",
        "",
    ),
    "date and hour": (
        "bus_id,dia,h,lat,lon\n81,20/06/2024,15:30:45,-22.95,-43.35",
        "--columns time=dia+h",
    ),
    "no header": (f"x,{T},-43.35,-22.95,81", "--columns time=2,lon=3,lat=4,bus=5"),
    "any spelling": (HEADER + row("172/2024|153045"), "--time-format %j/%Y|%H%M%S"),
    "year first": (HEADER + row("24/06/20 15:30:45"), "--date-order ymd"),
    "a pair in either order": (f'vehicle_id,timestamp,location\n81,{T},"(-43.35, -22.95)"', ""),
    "zstd": (zstandard.compress(HEADER.encode()) + zstandard.compress(row().encode()), ""),
    "tar.zst": (zstandard.compress(tarred({"a": HEADER + row(), "b": HEADER + row()}, "w")), ""),
    "workbook": (workbook(HEADER.strip().split(","), [81, 45463.6463542, -22.95, -43.35]), ""),
    "a nested list of any name": (
        json.dumps({"notes": [{"a": 1}], "result": {"onibus": [RECORD]}}, indent=1),
        "",
    ),
    "dotted paths": (
        json.dumps([{"car": {"n": 81}, "at": T, "lat": -22.95, "lon": -43.35}]),
        "--columns bus=car.n,time=at",
    ),
    "a cut last line": (f"{json.dumps(RECORD)}\n{json.dumps(RECORD)[:30]}", ""),
    "GeoJSON": (
        json.dumps({"features": [{"geometry": POINT, "properties": RECORD | {"latitude": 1}}]}),
        "",
    ),
    "GeoParquet": (
        parquet(
            pa.table(
                {
                    "vehicle_id": [81],
                    "timestamp": [T],
                    "shape": [struct.pack("<BIdd", 1, 1, -43.35, -22.95)],
                }
            ).replace_schema_metadata(
                {"geo": json.dumps({"primary_column": "shape", "columns": {"shape": {}}})}
            )
        ),
        "",
    ),
    "GTFS-Realtime": (gzip.compress(poll()), ""),
    "GTFS-Realtime as JSON": (
        json.dumps({"header": {"timestamp": str(T)}, "entity": [ENTITY]}),
        "",
    ),
    "GTFS-Realtime as Parquet": (
        parquet(pa.Table.from_pylist([{"header": {"timestamp": T}, "entity": [ENTITY]}])),
        "",
    ),
}


@pytest.mark.parametrize("kind", READABLE)
def test_each_kind_of_file_gives_the_fix(home, tmp_path, kind):
    content, options = READABLE[kind]
    cli(home, "import", "gps", saved(tmp_path, content), *options.split())
    assert rows(home, FIXES) == FIX


SPARK = parquet(
    pl.DataFrame([RECORD | {"timestamp": datetime(2024, 6, 20, 18, 30, 45)}]).to_arrow(),
    use_deprecated_int96_timestamps=True,
)
REFUSED = {
    "a rounded time": (HEADER + row("1.71891E+12"), "", ["1.71891E+12", "digits"]),
    "a rounded time, saved in full": (
        HEADER + row(1718910000000) * 3,
        "",
        ["1718910000000", "digits"],
    ),
    "a rounded serial": (HEADER + row("45463.65") + row("45463.651"), "", ["45463.65", "digits"]),
    "a rounded id": (HEADER + row(bus="8.64011E+14"), "", ["8.64011E+14", "digits"]),
    "year first or last": (HEADER + row("23-06-20 15:30:45"), "", ["23-06-20", "--date-order ymd"]),
    "letters of several zones": (
        HEADER + row("2024-06-20 15:30:45 IST"),
        "",
        ["15:30:45 IST", "--time-format"],
    ),
    "Spark's time": (SPARK, "", ["--timezone UTC"]),
    "two times": (
        f"datetime,{HEADER}2024-06-20 15:33:00,{row()}",
        "",
        ["--columns time=datetime", "time=timestamp"],
    ),
    "a row counter": (
        "ordem,datahora,lat,lon\n" + "".join(row(bus=n) for n in (1, 2, 3)),
        "",
        ["ordem", "--columns bus="],
    ),
    "a mistyped column": (HEADER + row(), "--columns line=rute", ["'rute'", "'vehicle_id'"]),
    "another city": (
        HEADER + f"81,{T},48.85,2.35",
        "",
        ["--timezone Europe/Paris", "ZONE=Europe/Paris"],
    ),
    "cut zstd": (zstandard.compress((HEADER + row()).encode())[:-5], "", ["cut short"]),
    "a cut poll": (poll()[:-5], "", ["GTFS-Realtime", "cut short"]),
    "binary": (bytes(range(256)), "", ["binary data"]),
    "SQLite": (b"SQLite format 3\0" + bytes(100), "", ["SQLite"]),
}


@pytest.mark.parametrize("kind", REFUSED)
def test_what_cannot_be_read_for_sure_is_refused_by_name(home, tmp_path, kind):
    content, options, words = REFUSED[kind]
    message = refusal(home, "import", "gps", saved(tmp_path, content), *options.split())
    assert [word for word in words if word not in message] == []
    assert message.isprintable()


def test_an_import_says_how_it_read_and_a_dry_run_writes_nothing(home, tmp_path):
    path = saved(tmp_path, HEADER + row("20/06/2024 15:30:45"))
    said = attempt(home, "import", "gps", path, "--dry-run").out
    assert not home.exists()
    assert "2024-06-20 15:30:45-0300" in said
    for words in (
        "CSV",
        "bus=vehicle_id",
        "local to America/Sao_Paulo",
        "day first",
        "from 2024-06-20 15:30:45",
    ):
        assert words in said
        assert words in attempt(home, "import", "gps", path).out


def test_a_folder_of_polls_is_one_import_with_speeds_in_km_an_hour(home, tmp_path):
    folder = tmp_path / "polls"
    folder.mkdir()
    for n in range(3):
        (folder / f"{n}.pb").write_bytes(poll(T + 30 * n))
    account = cli(home, "import", "gps", folder)
    assert (account["stored"], account["reasons"], len(account["readings"])) == (
        3,
        {"no readable position": 3},
        1,
    )
    assert rows(home, "SELECT DISTINCT speed_kmh FROM fixes") == [(36,)]


@needs_data
@pytest.mark.parametrize(
    ("pattern", "zone", "at_least", "warns"),
    [("mbta*", "America/New_York", 650, False), ("sydney*", "Australia/Sydney", 2000, True)],
)
def test_real_polls(home, pattern, zone, at_least, warns):
    done = attempt(
        home, "import", "gps", *DATA.glob(f"gtfs-realtime/{pattern}"), "--timezone", zone
    )
    assert len(rows(home, FIXES)) >= at_least
    assert ("change with each trip" in done.err) == warns
    assert cli(home, "status")["timezone"] == zone


def test_json_lines_are_a_stream_that_the_limit_on_documents_does_not_stop(
    home, tmp_path, monkeypatch
):
    monkeypatch.setattr(json_records, "RECORDS_AT_ONCE", 50)
    settings(home, "[limits]\ndocument_mb = 0.01")
    lines = "".join(json.dumps(RECORD | {"timestamp": T + n}) + "\n" for n in range(300))
    account = cli(home, "import", "gps", saved(tmp_path, lines + lines[:20]))
    assert (account["stored"], account["quarantined"]) == (300, 1)


def test_local_times_and_days_follow_the_rules_of_the_tzdata_package(home):
    local = datetime(2026, 12, 1, 23, 30)  # British Columbia's rules changed in that year.
    fixes = pl.DataFrame(
        {
            "bus_id": "a",
            "timestamp": [local, datetime(2026, 12, 2, 0, 30)],
            "lat": 49.3,
            "lon": -123.1,
        }
    )
    pipeline.import_gps(fixes, home, timezone="America/Vancouver")
    instant = local.replace(tzinfo=days.zone("America/Vancouver")).astimezone(UTC).timestamp()
    assert rows(home, "SELECT day(day), epoch(instant) FROM fixes ORDER BY 1") == [
        (1, instant),
        (2, instant + 3600),
    ]


def test_forget_asks_first_and_undoes_a_wrong_import_with_its_zone(home, tmp_path, monkeypatch):
    settings(home, 'timezone = "Europe/Paris"')
    path = saved(tmp_path, HEADER + row())
    cli(home, "import", "gps", path)
    before = stored(home)
    assert cli(home, "forget", "2024-06-20", "--dry-run")["days"][0]["fixes"] == 1
    monkeypatch.setattr("sys.stdin", io.StringIO("\ny\n"))
    assert "--yes" in refusal(home, "forget", "2024-06-20")
    assert stored(home) == before
    assert "removes 1 fix" in attempt(home, "forget", "2024-06-19", "2024-06-21").err
    settings(home, "")
    assert rows(home, FIXES) == []
    assert cli(home, "import", "gps", path)["stored"] == 1


def gis_file(folder, name, driver):
    """The stop in UTM zone 23 south, as GDAL writes it."""
    connection = duckdb.connect()
    bundled.load_spatial(connection)
    point = "ST_Transform(ST_Point(-43.35, -22.95), 'EPSG:4326', 'EPSG:31983')"
    point = point if driver else f"ST_SetCRS({point}, 'EPSG:31983')"
    options = f"FORMAT gdal, DRIVER '{driver}', SRS 'EPSG:31983'" if driver else "FORMAT parquet"
    connection.execute(
        f"COPY (SELECT 81 AS stop_id, 'Lapa' AS stop_name, {point} AS geom) TO '{folder / name}' "
        f"({options})"
    )
    return folder / name
