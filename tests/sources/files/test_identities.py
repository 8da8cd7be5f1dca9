"""Which rows are one bus or one stop: two operators, polls without ids, and added stop lists."""

import json

import polars as pl
import pytest
from google.protobuf.json_format import MessageToJson
from google.transit import gtfs_realtime_pb2

import pipeline
from tests.formats.test_kinds import T
from tests.sources.files.test_gps import saved
from tests.support import MONDAY, SMALL, attempt, cli, refusal, rows, write_fixes

BUSES = "SELECT DISTINCT bus_id FROM fixes ORDER BY ALL"
STOP_HEADER = "stop_id,stop_name,stop_lat,stop_lon\n"


def two_operators(apart_deg):
    return "operator,number,timestamp,lat,lon\n" + "".join(
        f"{operator},7,{T + 30 * n + delay_s},{-22.9 + north},{-43.3 + n / 1000}\n"
        for n in range(20)
        for operator, north, delay_s in (("A", 0, 0), ("B", apart_deg, 2))
    )


@pytest.mark.parametrize("more", [[], ["--dry-run"]])
@pytest.mark.parametrize(
    ("apart_deg", "bus", "warns"),
    [(0.1, "number", True), (0.0005, "number", False), (0.1, "operator+number", False)],
)
def test_an_id_in_two_places_is_named_but_two_devices_are_not(
    home, tmp_path, apart_deg, bus, warns, more
):
    path = saved(tmp_path, two_operators(apart_deg))
    done = attempt(home, "import", "gps", path, "--columns", f"bus={bus}", *more)
    assert not done.error
    assert ("1 id is in two places at once: 7." in done.err) == warns
    if "+" in bus and not more:
        assert rows(home, BUSES) == [("A-7",), ("B-7",)]


def test_the_daily_checks_name_an_id_in_two_places(home, tmp_path):
    fixes = SMALL.fixes(MONDAY)
    bus = fixes["bus_id"][0]
    twin = fixes.filter(bus_id=bus).with_columns(pl.col("lat") + 0.1)
    pipeline.import_stops(SMALL.stops, home)
    for given, passes in ((fixes, True), (twin, False)):
        cli(home, "import", "gps", write_fixes(tmp_path / "a", given))
        cli(home, "run", MONDAY)
        ((passed, seen),) = rows(
            home, "SELECT passed, observed FROM checks WHERE expectation = 'one place at a time'"
        )
        assert passed == passes
        assert (bus in seen) != passes


def polls(folder, names, as_json=False):
    """Three polls of three buses far apart, in another order each time."""
    folder.mkdir()
    for n in range(3):
        header = {"gtfs_realtime_version": "2.0", "timestamp": T + 30 * n}
        feed = gtfs_realtime_pb2.FeedMessage(header=header)
        for number in range(3):
            bus = (number + n) % 3
            entity, label, plate = (name.format(row=number, bus=10 * bus + 5) for name in names)
            position = {"latitude": -22.9 + bus / 10, "longitude": -43.3 + n / 1000}
            vehicle = {"vehicle": {"label": label, "license_plate": plate}, "position": position}
            feed.entity.add(id=entity, vehicle=vehicle)
        vehicle["vehicle"] = {"id": "gone"}
        feed.entity.add(id="gone", vehicle=vehicle, is_deleted=True)
        saved(folder, MessageToJson(feed) if as_json else feed.SerializeToString(), str(n))
    return folder


@pytest.mark.parametrize("as_json", [False, True])
@pytest.mark.parametrize(
    ("names", "prefix", "used"),
    [
        (("e{bus}", "L{bus}", "P{bus}"), "L", "label"),
        (("e{bus}", "Centro", "P{bus}"), "P", "license"),
        (("e{bus}", "Centro", ""), "e", "bus=id"),
    ],
)
def test_a_poll_without_ids_takes_what_behaves_like_a_vehicle(
    home, tmp_path, names, prefix, used, as_json
):
    said = attempt(home, "import", "gps", polls(tmp_path / "polls", names, as_json)).out
    assert rows(home, BUSES) == [(f"{prefix}{bus}",) for bus in (15, 25, 5)]
    assert used in said


def test_a_poll_in_which_nothing_names_a_vehicle_is_refused(home, tmp_path):
    message = refusal(home, "import", "gps", polls(tmp_path / "polls", ("{row}", "Centro", "")))
    assert "its label and its entity's id cannot be one bus" in message


def test_a_second_stop_list_says_what_it_replaced_or_is_added(home, tmp_path):
    def stops_after(name, lines, *options):
        path = saved(tmp_path, STOP_HEADER + lines, name)
        done = attempt(home, "import", "stops", path, *options)
        return done.out + done.err, [s for (s,) in rows(home, "SELECT stop_id FROM stops")]

    first = "1,a,-22.9,-43.3\n2,b,-22.91,-43.3"
    second = "2,c,-22.95,-43.3\n3,d,-22.96,-43.3"
    stops_after("east.csv", first)
    said, stops = stops_after("west.csv", second)
    assert stops == ["2", "3"]
    assert "2 stops" in said
    assert "--add" in said
    stops_after("east.csv", first)
    for _ in range(2):
        said, stops = stops_after("west.csv", second, "--add")
        assert sorted(stops) == ["1", "2", "3", "west:2"]
        assert "'west:2'" in said


@pytest.mark.parametrize(
    ("column", "states"), [("Status", ["active", "Inactive"]), ("active", ["1", "0"])]
)
def test_closed_stops_are_quarantined(home, tmp_path, column, states):
    lines = "".join(f"{state},{n},a,-22.9{n},-43.3\n" for n, state in enumerate(states))
    account = cli(home, "import", "stops", saved(tmp_path, f"{column},{STOP_HEADER}{lines}"))
    assert account["reasons"] == {f"closed: its status is '{states[1]}'": 1}
    assert rows(home, "SELECT stop_id FROM stops") == [("0",)]


def test_quotes_inside_a_name_stay(home, tmp_path):
    written = ['Escola "Sol" Norte', '"Bar ""Lua"", 2"', 'Rua 5" A', '"Posto "Mar" Sul"']
    lines = "".join(f"{n},{name},-22.9{n},-43.3\n" for n, name in enumerate(written))
    cli(home, "import", "stops", saved(tmp_path, STOP_HEADER + lines))
    assert [name for (name,) in rows(home, "SELECT name FROM stops ORDER BY stop_id")] == [
        'Escola "Sol" Norte',
        'Bar "Lua", 2',
        'Rua 5" A',
        'Posto "Mar" Sul',
    ]


def test_openstreetmaps_names_are_found(home, tmp_path):
    node = {"id": 81, "lat": -22.9, "lon": -43.3, "tags": {"name": "Lapa"}}
    cli(home, "import", "stops", saved(tmp_path, json.dumps({"elements": [node]})))
    assert rows(home, "SELECT name FROM stops") == [("Lapa",)]
