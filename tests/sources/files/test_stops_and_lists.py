import codecs
import json

import pytest
import xlsxwriter
from hypothesis import given
from hypothesis import strategies as st

import pipeline
from pipeline import text
from pipeline.config.settings import Limits
from pipeline.errors import SinkdriftError
from pipeline.sources.files import lists
from pipeline.warehouse.home import Home
from tests.support import DATA, attempt, cli, needs_data, refusal, rows, spawn

STOPS = "SELECT stop_id, name, lat, lon FROM stops ORDER BY ALL"


def test_gtfs_as_found_in_the_wild(home, tmp_path):
    folder = tmp_path / "gtfs" / "inner"
    folder.mkdir(parents=True)
    (folder / "routes.txt").write_text("route_id\n1\n")
    lines = [
        "stop_id,stop_name,stop_lat,stop_lon,location_type,parent_station",
        '007,"Praça, 1",-22.9,-43.2,0,',
        '7,"Unbalanced,-22.91,-43.21,,',
        "8,Short,-22.92,-43.22",
        '9,"Two\nlines",-22.93,-43.23,0,',
        "10,Entrance,-22.9,-43.2,2,7",
        "11,Blank,,,0,",
        "12,Zero,0,0,0,",
        "Total,,-45.8,-86.5,,",
        "8,Elsewhere,-22.5,-43.5,0,",
    ]
    (folder / "stops.txt").write_text("\n".join(lines), encoding="utf-8-sig")
    account = cli(home, "import", "stops", tmp_path / "gtfs")
    assert (account["rows_read"], account["stored"], account["quarantined"]) == (9, 4, 5)
    assert [row[:2] for row in rows(home, STOPS)] == [
        ("007", "Praça, 1"),
        ("7", "Unbalanced"),
        ("8", "Short"),
        ("9", "Two lines"),
    ]
    assert cli(home, "import", "stops", tmp_path / "gtfs")["stored"] == 0


def test_stops_without_ids_are_named_by_their_place(home, tmp_path):
    point = {"type": "Feature", "geometry": {"type": "Point", "coordinates": [-43.2, -23]}}
    (tmp_path / "a").write_text(json.dumps({"type": "FeatureCollection", "features": [point] * 2}))
    assert cli(home, "import", "stops", tmp_path / "a")["repeats"] == 1
    assert rows(home, STOPS) == [("-23.000000,-43.200000", None, -23, -43.2)]


@pytest.mark.parametrize(
    "content",
    [
        "stop_id,stop_name,stop_lat,stop_lon\n1,NAME,-22.9,-43.2",
        '{"type": "FeatureCollection", "features": [{"properties": {"stop_name": "NAME"}, '
        '"geometry": {"type": "Point", "coordinates": [-43.2, -22.9]}}]}',
    ],
)
@pytest.mark.parametrize(
    ("name", "encoding", "read_as"),
    [("Praça", "latin-1", "Praça"), ("Парк", "cp1251", "Ïàðê"), ("Парк", "utf-8", "Парк")],
)
def test_an_assumed_code_page_is_shown(home, tmp_path, content, name, encoding, read_as):
    (tmp_path / "mine").write_bytes(content.replace("NAME", name).encode(encoding))
    said = attempt(home, "import", "stops", tmp_path / "mine").err
    assert rows(home, "SELECT name FROM stops") == [(read_as,)]
    assumed = encoding != "utf-8"
    assert said.count("mine is not UTF-8") == assumed
    assert (read_as in said) == assumed


@given(st.text("aç€\n").map(str.encode), st.booleans(), st.integers(3, 20))
def test_text_does_not_depend_on_where_its_blocks_end(unicode, marked, size):
    content = codecs.BOM_UTF8 * marked + unicode + b"Pra\xe7a " + unicode + b"S\xe9"
    blocks = [content[at : at + size] for at in range(0, len(content), size)]
    assert "".join(text.decode_blocks(blocks)) == f"{unicode.decode()}Praça {unicode.decode()}Sé"


def test_names_are_printed_in_a_locale_that_lacks_their_letters(home, tmp_path):
    (tmp_path / "a").write_bytes("stop_id,stop_name,stop_lat,stop_lon\n1,Sé,-22.9,-43.2".encode())
    cli(home, "import", "stops", tmp_path / "a")
    ascii_only = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    out, err = spawn(home, "query", "SELECT name FROM stops", env=ascii_only).communicate()
    assert (out.split(), err) == (["name", r"S\xe9"], "")


def test_swapped_stops_are_named_as_such(home, tmp_path):
    (tmp_path / "a").write_text("stop_id,stop_lat,stop_lon\n1,-43.2,-22.9")
    assert "swapped" in refusal(home, "import", "stops", tmp_path / "a")


def test_a_stop_keeps_its_site_when_only_its_id_changes(home, tmp_path):
    editions = {
        "2024-01-01": "a,-22.9,-43.2\nb,-22.95,-43.3",
        "2025-01-01": "new,-22.90005,-43.2\nb,-22.8,-43.1",
    }
    for first, stops in editions.items():
        (tmp_path / "a").write_text("stop_id,stop_lat,stop_lon\n" + stops)
        cli(home, "import", "stops", tmp_path / "a", "--from", first)
    sites = rows(home, "SELECT stop_id, site_id FROM stops ORDER BY valid_from, stop_id")
    assert sites == [("a", "a"), ("b", "b"), ("b", "b@2025-01-01"), ("new", "a")]


@needs_data
def test_the_four_rio_editions_and_the_garages(home):
    for name, count in {
        "stops-2015": 6068,
        "gtfs-2022": 6633,
        "gtfs-2024": 7316,
        "gtfs-2025": 7518,
    }.items():
        path = DATA / "rio" / f"{name}.zip"
        assert cli(home, "import", "stops", path, "--from", f"{name[-4:]}-01-01")["stored"] == count
    # 2015 has no ids, so whatever lasted from it was recognised by its place.
    assert rows(
        home,
        "SELECT count(*) > 3000 FROM stops WHERE year(valid_from) = 2025 AND site_id LIKE '-2%'",
    ) == [(True,)]
    account = cli(home, "import", "garages", DATA / "rio" / "garages.geojson")
    assert (account["stored"], account["quarantined"]) == (55, 4)


@pytest.mark.parametrize(
    "content",
    [
        "stop_id,cost\n007,1.5\n7,2\n".encode("utf-16"),
        "Custos é\n\nSTOP_ID;Cost\r\n007;1,5\r\n;\r\n7;2\r\n".encode("latin-1"),
    ],
)
def test_lists_are_read_as_people_save_them(tmp_path, content):
    (tmp_path / "a").write_bytes(content)
    assert lists.read(tmp_path / "a", Limits(), "stop_id", "cost")["stop_id", "cost"].rows() == [
        ("007", 1.5),
        ("7", 2),
    ]


def test_a_coordinate_id_may_be_left_unquoted(tmp_path):
    (tmp_path / "a").write_text('stop_id\n-22.900000,-43.200000\n"-22.800000,-43.100000"\n')
    ids = lists.read(tmp_path / "a", Limits(), "stop_id")["stop_id"].to_list()
    assert ids == ["-22.900000,-43.200000", "-22.800000,-43.100000"]


@pytest.mark.parametrize("cost", ["1.200", "-1", "dear", ""])
def test_an_unclear_cost_is_named(tmp_path, cost):
    (tmp_path / "a").write_text(f"stop_id,cost\nA,{cost}\n")
    with pytest.raises(SinkdriftError, match=f"the cost of A is '{cost}'"):
        lists.read(tmp_path / "a", Limits(), "stop_id", "cost")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "latin-1"])
def test_the_settings_file_is_read_as_people_save_it(home, encoding, monkeypatch):
    home.mkdir()
    text = (
        '# São\r\nTimeZone = "america/toronto"\r\nfeed_rate = '
        '2\r\n[Scenarios.Mine]\r\nEnds = "OPEN"\r\n'
    )
    (home / "sinkdrift.toml").write_bytes(text.encode(encoding))
    monkeypatch.setenv("SINKDRIFT_FEED_RATE", "3")
    read_settings = Home.open(home).settings
    assert (
        read_settings.timezone,
        read_settings.feed_rate,
        read_settings.scenarios["mine"].ends,
    ) == (
        "America/Toronto",
        3,
        "open",
    )
    assert list(read_settings.daily_scenarios) == ["delivery", "mine", "paper", "service"]


def workbook_of(path, **sheets):
    with xlsxwriter.Workbook(path) as book:
        for name, cells in sheets.items():
            sheet = book.add_worksheet(name)
            for number, row in enumerate(cells):
                sheet.write_row(number, 0, row)
    return path


def test_a_list_on_two_sheets_is_refused_with_their_names(tmp_path):
    path = workbook_of(tmp_path / "a.xlsx", Up=[["Stop ID"], ["1"]], Removed=[["Stop ID"], ["2"]])
    with pytest.raises(SinkdriftError, match="sheets 'Up' and 'Removed'"):
        lists.read(path, Limits(), "stop_id")


def test_titles_for_groups_of_columns_are_not_the_header(home, tmp_path):
    cells = [["Location", "", "Power"], ["Stop ID", "Lat", "Lon"], ["1", -22.9, -43.2]]
    pipeline.import_stops(workbook_of(tmp_path / "a.xlsx", Stops=cells), home)
    assert rows(home, STOPS) == [("1", None, -22.9, -43.2)]


def test_ids_in_an_unknown_column_are_not_dropped_when_rows_repeat(home, tmp_path):
    (tmp_path / "a.csv").write_text(
        "AGENCY_STOP_ID,lat,lon\n" + "1,-22.9,-43.2\n2,-22.8,-43.2\n" * 3
    )
    assert "--columns id=AGENCY_STOP_ID" in refusal(home, "import", "stops", tmp_path / "a.csv")


@pytest.mark.parametrize(
    "content",
    [
        "id;lat;lon\n1;-22.9;-43.2",
        "name;lat;lon\nA;-22.9;-43.2",
        "stop_code;wkt\n1;POINT(-43.2 -22.9)",
        "stop_id;lat;lon\n1;22°54'00.0″S;43°12'W",
        "stop_id;lat;lon\n1;S 22 54,0;-43:12:00",
        "stop_id;location\n1;22°54'S 43°12'W",
    ],
)
def test_a_file_of_stops_is_also_a_list_of_them(home, tmp_path, content):
    (tmp_path / "a.csv").write_text(content)
    pipeline.import_stops(tmp_path / "a.csv", home)
    pipeline.installed(tmp_path / "a.csv", home)
    assert rows(home, "SELECT lat, lon FROM installed") == [(-22.9, -43.2)]
