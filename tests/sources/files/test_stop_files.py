"""Each kind of file that holds stops, and the ids in it."""

import json

import polars as pl
import pytest

import pipeline
from tests.formats.test_kinds import POINT, STOP, STOPS, gis_file, row, workbook
from tests.sources.files.test_gps import HEADER, saved, tarred
from tests.support import attempt, cli, refusal, rows


@pytest.mark.parametrize(
    ("name", "driver"),
    [
        ("a.shp", "ESRI Shapefile"),
        ("a.gpkg", "GPKG"),
        ("a.geojson", "GeoJSON"),
        ("a.parquet", None),
    ],
)
def test_gis_files_in_the_projection_that_they_state(home, tmp_path, name, driver):
    cli(home, "import", "stops", gis_file(tmp_path, name, driver))
    assert rows(home, STOPS) == STOP


@pytest.mark.parametrize(
    ("content", "options"),
    [
        ("stop_id,stop_name,stop_lat,stop_lon,location_type\n81.0,Lapa,-22.95,-43.35,NA", ""),
        (
            "stop_id,name,wkt,location_type\n81,Lapa,POINT Z (-43.35 -22.95 3),Stop\n9,x,POINT "
            "(-43 -23),station",
            "",
        ),
        ("81;Lapa;-43,35;-22,95", "--columns id=1,name=2,lon=3,lat=4"),
        ("cod_ponto,nome,lat,long\n81,Lapa,-22.95,-43.35", "--columns id=cod_ponto"),
        (
            json.dumps(
                {
                    "features": [
                        {"id": 1, "geometry": POINT, "properties": {"ID": 81, "Name": "Lapa"}}
                    ]
                }
            ),
            "",
        ),
        (
            '<kml xmlns="k"><Placemark id="p1"><name>Lapa</name><ExtendedData><Data '
            'name="stop_id"><value>81'
            "</value></Data></ExtendedData><Point><coordinates>-43.35,-22.95</coordinates></Point></Placemark></kml>",
            "",
        ),
        (workbook(["Stop ID", "Stop name", "Lat", "Lon"], [81, "Lapa", -22.95, -43.35]), ""),
    ],
    ids=["missing words", "WKT", "no header", "named id", "feature id", "KML", "workbook"],
)
def test_each_kind_of_file_gives_the_stop(home, tmp_path, content, options):
    cli(home, "import", "stops", saved(tmp_path, content), *options.split())
    assert rows(home, STOPS) == STOP


def test_ids_under_an_unknown_name_are_not_dropped_in_silence(home, tmp_path):
    path = saved(tmp_path, "cod_ponto,lat,lon\n81,-22.95,-43.35")
    assert "--columns id=cod_ponto" in refusal(home, "import", "stops", path)


def test_unquoted_commas_in_names_are_kept(home, tmp_path):
    lines = [
        "1,Lapa,-22.9,-43.3,0",
        "2,Rua A, 12,-22.91,-43.31,0",
        "3,Rua B, 7, fundos,-22.92,-43.32",
    ]
    done = attempt(
        home,
        "import",
        "stops",
        saved(tmp_path, "\n".join(["stop_id,stop_name,stop_lat,stop_lon,location_type", *lines])),
    )
    assert [stop[1] for stop in rows(home, STOPS)] == ["Lapa", "Rua A, 12", "Rua B, 7, fundos"]
    assert "commas" in done.err
    assert "Days changed" not in done.out


def test_a_gtfs_feed_of_another_zone_is_refused_until_the_zone_is_given(home, tmp_path):
    feed = {
        "agency.txt": "agency_timezone\nAmerica/Manaus",
        "stops.txt": "stop_id,lat,lon\n1,-22.9,-43.3",
    }
    path = saved(tmp_path, tarred(feed))
    assert "America/Manaus" in refusal(home, "import", "stops", path)
    assert cli(home, "import", "stops", path, "--timezone", "America/Manaus")["stored"] == 1


def test_a_list_is_checked_against_its_coordinates_and_matches_ids_by_the_one_rule(home, tmp_path):
    def install(text):
        done = attempt(home, "installed", saved(tmp_path, text))
        return done.error or [stop for (stop,) in rows(home, "SELECT stop_id FROM installed")]

    pipeline.import_stops(
        pl.DataFrame({"stop_id": ["042", "42"], "lat": [-22.9, -22.95], "lon": -43.3}), home
    )
    assert install("stop_id,lat,lon\n42,-22.9,-43.3") == ["042"]
    assert install("stop_id\n42.0") == ["42"]
    assert "'42' is not at its coordinates" in install("stop_id,lat,lon\n42,-22.5,-43.3")


def test_an_id_that_is_stored_already_keeps_its_exact_text(home, tmp_path, monkeypatch):
    stops = pl.DataFrame(
        {"stop_id": ["5", "5.0", "NA"], "lat": [-22.9, -22.91, -22.92], "lon": -43.3}
    )
    with monkeypatch.context() as as_released:
        as_released.setattr("pipeline.formats.values.plain_ids", lambda written: written)
        pipeline.import_stops(stops, home)
        path = saved(tmp_path, HEADER + row(bus="81.0"))
        cli(home, "import", "gps", path)
    assert (
        cli(home, "import", "gps", path)["stored"] == pipeline.import_stops(stops, home).stored == 0
    )
    pipeline.installed(["5.0", "NA"], home)
    assert rows(home, "SELECT stop_id FROM installed") == [("5.0",), ("NA",)]


def test_text_that_only_looks_like_a_table_of_stops_is_refused(home, tmp_path):
    content = '```json\n{\n "coordinates": [\n  -43.35,\n  -22.95\n ]\n}\n```\n'
    assert "no row is usable" in refusal(home, "import", "stops", saved(tmp_path, content))
