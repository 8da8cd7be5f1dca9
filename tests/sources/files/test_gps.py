import gzip
import io
import json
import tarfile
import zipfile

import polars as pl
import pytest

from pipeline.formats import archives
from tests.support import DATA, attempt, cli, needs_data, refusal, rows, settings

HEADER = "vehicle_id,timestamp,latitude,longitude\n"
CLEAN = HEADER + "007,2024-05-13 08:00:00,-22.9,-43.25\nSão-1,2024-05-13 08:00:30,-22.91,-43.26\n"
FIXES = (
    "SELECT bus_id, strftime(instant AT TIME ZONE 'UTC', '%Y-%m-%d "
    "%H:%M:%S'), lat, lon FROM fixes ORDER BY ALL"
)
EXPECTED = [
    ("007", "2024-05-13 11:00:00", -22.9, -43.25),
    ("São-1", "2024-05-13 11:00:30", -22.91, -43.26),
]


def saved(tmp_path, content, name="file"):
    (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return tmp_path / name


def zipped(members):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in members.items():
            archive.writestr(name, text)
    return content.getvalue()


def tarred(members, mode="w:xz"):
    content = io.BytesIO()
    with tarfile.open(fileobj=content, mode=mode) as archive:
        for name, text in members.items():
            entry = tarfile.TarInfo(name)
            entry.size = len(text.encode())
            archive.addfile(entry, io.BytesIO(text.encode()))
    return content.getvalue()


SAVED_AS = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-be"),
    "Latin-1": CLEAN.encode("latin-1"),
    "semicolons and decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "tabs": CLEAN.replace(",", "\t"),
    "other case": CLEAN.replace(HEADER, "Vehicle ID, TIMESTAMP ,Latitude,Longitude\n"),
    "blank rows": CLEAN.replace("\n", "\r\n,,,\r\n\r\n"),
    "a title": "Buses, May 2024\n\n" + CLEAN,
    "day first": CLEAN.replace("2024-05-13", "13/05/2024"),
    "month first": CLEAN.replace("2024-05-13 08", "5/13/24 8"),
    "month by name": CLEAN.replace("2024-05-13", "13-mai-2024"),
    "an offset": CLEAN.replace(" 08:00:00", "T13:00:00.9+02:00").replace(" 08:00:30", "T11:00:30Z"),
    "epochs": CLEAN.replace("2024-05-13 08:00:00", "1715598000").replace(
        "2024-05-13 08:00:30", "1715598030500"
    ),
    "gzip": gzip.compress(CLEAN.encode()),
    "zip": zipped({"a/b.csv": CLEAN, "__MACOSX/._b.csv": "litter"}),
    "tar.xz": tarred({"../../b.csv": CLEAN}),
    "gzip in a zip": zipped({"b.gz": gzip.compress(CLEAN.encode())}),
}


@pytest.mark.parametrize("way", SAVED_AS)
def test_a_file_as_people_save_it_equals_the_clean_one(home, tmp_path, way):
    account = cli(home, "import", "gps", saved(tmp_path, SAVED_AS[way]))
    assert (account["rows_read"], account["stored"], account["failed_files"]) == (2, 2, {})
    assert rows(home, FIXES) == EXPECTED


def test_every_row_is_accounted_for_and_importing_twice_changes_nothing(home, tmp_path):
    bad = {
        "B,never,-22.9,-43.2": "unreadable time",
        "B,2024-05-13 08:00:00,0,0": "position is (0, 0)",
        "B,2024-05-13 08:00:00,-43.2,-22.9": "latitude and longitude are swapped",
        "B,2024-05-13 08:00:00,-22,9,-43,2": "more fields than the header",
        "B,2024-05-13 08:00:00": "no readable position",
        "B,1980-01-06 00:00:00,-22.9,-43.2": "implausible time",
        ",2024-05-13 08:00:00,-22.9,-43.2": "no bus id",
    }
    path = saved(tmp_path, CLEAN + "\n".join([*bad, CLEAN.splitlines()[1]]))
    first, second = (attempt(home, "import", "gps", path).out for _ in range(2))
    assert "10 rows read = 2 stored + 1 repeats + 7 quarantined" in first
    assert "10 rows read = 0 stored + 3 repeats + 7 quarantined" in second
    assert sorted(rows(home, 'SELECT "row", reason FROM quarantine')) == sorted(bad.items())


def test_an_unclear_date_is_a_question_except_in_a_datario_file(home, tmp_path):
    path = saved(tmp_path, HEADER + "A,01-05-2015 12:00:00,-22.9,-43.2")
    assert "--date-order" in refusal(home, "import", "gps", path)
    assert cli(home, "import", "gps", path, "--date-order", "dmy")["days"] == ["2015-05-01"]
    datario = saved(tmp_path, '01-05-2015 12:00:00,A12345,919,"-22.9","-43.2",0')
    assert cli(home, "import", "gps", datario)["days"] == ["2015-01-05"]


def test_the_nights_when_rios_clocks_changed(home, tmp_path):
    times = ["2018-11-04 00:30:00", "2018-11-04 01:30:00", "2018-02-17 23:30:00"]
    path = saved(tmp_path, HEADER + "".join(f"A,{time},-22.9,-43.2\n" for time in times))
    reasons = cli(home, "import", "gps", path)["reasons"]
    assert set(reasons) == {
        "local time that the clocks skipped",
        "local time that occurred twice (see --repeated-hour)",
    }
    cli(home, "import", "gps", path, "--repeated-hour", "second")
    assert [row[1] for row in rows(home, FIXES)] == ["2018-02-18 02:30:00", "2018-11-04 03:30:00"]


def test_options_name_the_columns_and_the_zone(home, tmp_path):
    path = saved(tmp_path, "car,when,y,x\nA,2024-05-13 08:00,-22.9,-43.2")
    assert "--columns" in refusal(home, "import", "gps", path)
    cli(
        home,
        "import",
        "gps",
        path,
        "--columns",
        "bus=car,time=when,lat=y,lon=x",
        "--timezone",
        "utc",
    )
    assert rows(home, FIXES) == [("A", "2024-05-13 08:00:00", -22.9, -43.2)]


def test_ids_that_came_as_numbers_stay_whole(home, tmp_path):
    frame = {"vehicle_id": [919.0], "timestamp": [1715598000], "lat": [-22.9], "lon": [-43.2]}
    pl.DataFrame(frame).write_parquet(tmp_path / "a")
    names = ["DATAHORA", "ORDEM", "LINHA", "LATITUDE", "LONGITUDE", "VELOCIDADE"]
    snapshot = {"COLUMNS": names, "DATA": [["10-03-2018 00:02:00", "B1", 919.0, -22.9, -43.2, 0]]}
    cli(home, "import", "gps", tmp_path / "a", saved(tmp_path, json.dumps(snapshot)))
    assert rows(home, "SELECT bus_id, line FROM fixes ORDER BY 1") == [("919", None), ("B1", "919")]


def test_a_bad_row_that_snapshots_repeat_is_quarantined_in_each(home, tmp_path):
    names = ["DATAHORA", "ORDEM", "LINHA", "LATITUDE", "LONGITUDE", "VELOCIDADE"]
    good = ["10-03-2018 00:02:00", "B1", 919, -22.9, -43.2, 0]
    at_zero = ["10-03-2018 00:02:00", "B2", 919, 0, 0, 0]
    no_time = [0, "B3", 919, -22.9, -43.2, 0]
    data = {"a": [no_time, good, at_zero], "b": [], "c": [at_zero, good, good], "d": []}
    archive = tarred({name: json.dumps({"COLUMNS": names, "DATA": data[name]}) for name in data})
    account = cli(home, "import", "gps", saved(tmp_path, archive))
    assert [account[n] for n in ("rows_read", "stored", "repeats", "quarantined")] == [6, 1, 2, 3]
    assert rows(home, "SELECT source, row_number, reason FROM quarantine ORDER BY ALL") == [
        ("file/a", 1, "unreadable time"),
        ("file/a", 3, "position is (0, 0)"),
        ("file/c", 1, "position is (0, 0)"),
    ]


def test_a_line_that_a_spreadsheet_made_a_decimal_is_whole_again(home, tmp_path):
    cli(home, "import", "gps", saved(tmp_path, "01-05-2015 12:00:00,A12345,919.0,-22.9,-43.2,0"))
    assert rows(home, "SELECT line FROM fixes") == [("919",)]


def test_one_bad_file_in_an_archive_is_reported_and_the_rest_loads(home, tmp_path):
    path = saved(
        tmp_path, tarred({"a.json": '{"DATA": [[', "b.csv": CLEAN, "c.txt": ""}), "x.tar.xz"
    )
    assert sorted(cli(home, "import", "gps", path)["failed_files"]) == [
        "x.tar.xz/a.json",
        "x.tar.xz/c.txt",
    ]
    assert rows(home, FIXES) == EXPECTED


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"\x89PNG\r\n\x1a\n\0\0", "not a format that"),
        ("", "empty"),
        (HEADER, "no row"),
        (CLEAN.replace("latitude,longitude", "longitude,latitude"), "swapped"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-20], "cut short"),
    ],
)
def test_an_unusable_file_stores_nothing(home, tmp_path, content, message):
    assert message in refusal(home, "import", "gps", saved(tmp_path, content))
    assert "does not exist" in refusal(
        home, "import", "gps", saved(tmp_path, CLEAN), tmp_path / "no"
    )


@pytest.mark.parametrize("limit", ["file_mb", "unpacked_mb", "document_mb"])
def test_input_past_a_limit_is_refused(home, tmp_path, limit):
    settings(home, f"[limits]\n{limit} = 0.01")
    path = saved(tmp_path, zipped({"a.csv": CLEAN, "b.json": "[" + " " * 20_000 + "]"}))
    assert f"limits.{limit}" in refusal(home, "import", "gps", path)


def test_a_bomb_of_blank_lines_is_refused_before_most_of_it_is_parsed(home, tmp_path, monkeypatch):
    handed_on = []
    blocks = archives.Source.blocks

    def watched(source, at_most=None):
        for block in blocks(source, at_most):
            handed_on.append(len(block))
            yield block

    monkeypatch.setattr(archives.Source, "blocks", watched)
    path = saved(tmp_path, gzip.compress(b"bus_id,timestamp,lat,lon" + b"\n" * 110_000_000))
    assert "limits.unpack_ratio" in refusal(home, "import", "gps", path)
    assert sum(handed_on) < 10_000_000


def test_an_archive_bomb_is_refused(home, tmp_path):
    path = saved(tmp_path, gzip.compress(b"[" + b" " * 110_000_000))
    assert "limits.unpack_ratio" in refusal(home, "import", "gps", path)


@needs_data
@pytest.mark.parametrize(
    ("name", "read", "bus", "utc"),
    [
        ("bigquery-2023.csv", 30_925, "B51612", "2023-02-14 03:00:01"),
        ("brt-2025.csv", 7310, "901008", "2025-10-28 20:59:33"),
        ("brt-2026.json", 5, "901008", "2026-10-12 12:43:11"),
        ("datario-2015-no-header.csv", 7129, "D59235", "2015-01-05 02:14:05"),
        ("datario-2017.csv", 6134, "A27574", "2017-08-22 03:00:18"),
        ("its-maxtrack.json", 5, "A2-005", "2026-10-12 14:35:58"),
        ("its-zirix-sonda.json", 9, "A29012", "2026-10-12 13:37:16"),
        ("sppo-2024.json", 862, "B63014", "2024-06-06 11:59:43"),
        ("sppo-2026.json", 4, "B58073", "2026-10-12 13:24:58"),
    ],
)
def test_each_real_format_imports_with_its_times_right(home, name, read, bus, utc):
    account = cli(home, "import", "gps", DATA / "formats" / name)
    fixes = rows(home, FIXES)
    assert account["rows_read"] == read == len(fixes) + account["repeats"] + account["quarantined"]
    assert (bus, utc) in {fix[:2] for fix in fixes}


def test_a_z_that_may_be_true_or_false_warns_until_the_zone_is_given(home, tmp_path):
    at = "2026-10-19T15:00:00Z"
    path = saved(
        tmp_path, f"id_veiculo,latitude,longitude,datetime,datetime_envio\nA1,-22.9,-43.2,{at},{at}"
    )
    assert "--timezone UTC" in attempt(home, "import", "gps", path, "--dry-run").err
    assert "Warning" not in attempt(home, "import", "gps", path, "--timezone", "UTC").err
    assert rows(home, "SELECT hour(instant AT TIME ZONE 'UTC') FROM fixes") == [(15,)]
