"""The gateways' logs, as tables and as network servers write them, and the maps of devices."""

import json

import pytest

import pipeline
from pipeline.formats import json_messages
from pipeline.sources.uploads import device_maps
from tests.sources.files.test_gps import HEADER, saved
from tests.support import DATA, attempt, cli, needs_data, refusal, rows, settings

AT = "2026-03-02T12:00:05Z"
UPLOADS = (
    "SELECT sensor_id, gateway_id, strftime(instant AT TIME ZONE 'UTC', '%H:%M:%S') FROM uploads"
)
PAYLOAD = "c2VjcmV0IHBheWxvYWQ="
EUI = "70B3D57ED0001A2B"
THINGS = {
    "end_device_ids": {"device_id": "s1", "dev_eui": EUI},
    "received_at": AT[:-1] + ".308655649Z",
}
HEARD_BY = [{"gateway_ids": {"gateway_id": name}, "timestamp": 7} for name in ("g1", "g2", "g2")]
UPLINK = THINGS | {"uplink_message": {"frm_payload": PAYLOAD, "rx_metadata": HEARD_BY}}
VERSION_4 = {"deviceInfo": {"devEui": "s1"}, "time": AT, "devAddr": "1"}
VERSION_3 = {"devEUI": "s1", "fCnt": 1, "data": PAYLOAD}


def lines(*messages):
    return "\n".join(map(json.dumps, messages))


@pytest.mark.parametrize(
    ("log", "others"),
    [
        (lines(THINGS | {"join_accept": {}}, UPLINK), 1),
        (json.dumps([{"result": UPLINK}], indent=1), 0),
        (
            lines(
                VERSION_4,
                VERSION_4 | {"fCnt": 0, "rxInfo": [{"gatewayId": "g1"}, {"gatewayId": "g2"}]},
            ),
            1,
        ),
        (
            lines(
                {"devEUI": "s1", "margin": 7},
                VERSION_3 | {"rxInfo": [{"gatewayID": "g1"}, {"gatewayID": "g2", "time": AT}]},
            ),
            1,
        ),
        (f"Device ID;Gateway;Time;data\ns1;g1;{AT};{PAYLOAD}\ns1;g2;2026-03-02 09:00:05;", 0),
    ],
    ids=["The Things Stack", "its export", "ChirpStack 4", "ChirpStack 3", "a table"],
)
def test_a_log_is_read_as_it_comes_and_repeats_count_once(home, tmp_path, log, others):
    done = cli(home, "import", "uploads", saved(tmp_path, log))
    assert sorted(rows(home, UPLOADS)) == [("s1", "g1", "12:00:05"), ("s1", "g2", "12:00:05")]
    assert (done["stored"], done["quarantined"], done["other_messages"]) == (2, 0, others)
    again = cli(home, "import", "uploads", saved(tmp_path, log))
    assert (again["stored"], again["repeats"]) == (0, done["rows_read"])


@pytest.mark.parametrize(
    "log",
    [
        lines(UPLINK, VERSION_3 | {"rxInfo": [{"gatewayID": "g1"}]}, UPLINK)[:-60],
        f"sensor_id,time,data\ns1,{AT},{PAYLOAD}\ns1,soon,{PAYLOAD}\ns1,{AT},{PAYLOAD},more",
    ],
    ids=["JSON", "CSV"],
)
def test_no_payload_is_stored_even_of_a_bad_row(home, tmp_path, log):
    assert cli(home, "import", "uploads", saved(tmp_path, log))["quarantined"] == 2
    assert PAYLOAD not in repr(
        [rows(home, f"FROM {view}") for view in ("quarantine", "logged_uploads")]
    )


def test_maps_are_remembered_and_a_corrected_one_applies_to_what_is_stored(home, tmp_path):
    stops = saved(tmp_path, "stop_id,stop_lat,stop_lon\ng1,-22.9,-43.2\nb,-22.91,-43.2")
    cli(home, "import", "stops", stops)
    done = attempt(home, "import", "uploads", saved(tmp_path, lines(UPLINK)))
    assert "No sensor in the log is a known bus (s1). 1 gateway is no known stop (g2)" in done.err
    assert "no fixes for 2026-03-02" in done.err
    named = "SELECT bus_id, stop_id FROM uploads ORDER BY gateway_id"
    assert rows(home, named) == [(None, "g1"), (None, None)]
    cli(home, "import", "uploads", "--gateways", saved(tmp_path, "gateway_id,stop_id\ng2,b"))
    for bus in ("41", "42"):
        sensors = saved(tmp_path, f"sensor_id,bus_id\n70:b3:d5:7e:d0:00:1a:2b,{bus}")
        cli(home, "import", "uploads", "--sensors", sensors)
        assert rows(home, named) == [(bus, "g1"), (bus, "b")]


def test_an_id_becomes_known_when_its_bus_is_imported(home, tmp_path):
    cli(home, "import", "uploads", saved(tmp_path, lines(UPLINK)))
    cli(home, "import", "gps", saved(tmp_path, f"{HEADER}s1,{AT},-22.9,-43.2"))
    assert rows(home, "SELECT DISTINCT bus_id FROM uploads") == [("s1",)]


@pytest.mark.parametrize(
    "spelled", [EUI.lower(), "70-B3-D5-7E-D0-00-1A-2B", "cLPVftAAGis=", f"eui-{EUI}"]
)
def test_an_eui_is_the_same_in_any_spelling(spelled):
    assert device_maps.key_of(spelled) == device_maps.key_of(EUI)


@pytest.mark.parametrize(
    ("option", "content", "words"),
    [
        ([], f"{HEADER}81,{AT},-22.9,-43.2", "holds GPS fixes"),
        ([], "who,when\n1,2", "--columns bus=NAME"),
        ([], "sensor_id,time\ns1,soon", "unreadable time"),
        (["--sensors"], "sensor_id,bus_id\ns1,1\ns1,2", "two values of bus_id"),
        (["--sensors"], "sensor_id,bus_id,valid_from\ns1,1,soon", "'soon' is not a date"),
        (["--gateways"], "gateway_id,pole\ng1,1", "no column 'stop_id'"),
    ],
)
def test_bad_input_gets_one_message(home, tmp_path, option, content, words):
    assert words in refusal(home, "import", "uploads", *option, saved(tmp_path, content))


def test_a_dry_run_and_a_limit_store_nothing(home, tmp_path):
    log = saved(tmp_path, lines(UPLINK))
    assert cli(home, "import", "uploads", log, "--dry-run")["unknown_gateways"] == ["g1", "g2"]
    assert not home.exists()
    settings(home, "limits.file_mb = 1e-4")
    assert "limits.file_mb" in refusal(home, "import", "uploads", log)


@needs_data
@pytest.mark.parametrize(
    ("log", "quarantined", "others"),
    [
        ("wifi/heard.csv", {}, 0),
        ("lora/things-stack.jsonl.gz", {}, 2),
        ("chirpstack-3.jsonl.gz", {"no time": 7}, 15),
    ],
)
def test_the_real_logs_import_whole(home, log, quarantined, others):
    done = pipeline.import_uploads(DATA / "uploads" / log, home)
    assert (done.reasons, done.other_messages) == (quarantined, others)
    assert done.stored >= 498


def in_a_cell(value):
    return '"' + json.dumps(value).replace('"', '""') + '"'


BROKERED = [
    {"gateway_ids": {"gateway_id": "packetbroker"}, "packet_broker": {"forwarder_gateway_id": name}}
    for name in ("g1", "g2")
]
RX_INFO = [{"gatewayId": "g1"}, {"gatewayId": "g2"}]
SAVED_AS = {
    "behind Packet Broker": lines(THINGS | {"uplink_message": {"rx_metadata": BROKERED}}),
    "by Milesight": lines(VERSION_3 | {"time": AT, "rxInfo": [{"mac": "g1"}, {"mac": "g2"}]}),
    "beside a simulated uplink": lines(
        UPLINK, UPLINK | {"simulated": True, "received_at": "2026-03-02T13:00:00Z"}
    ),
    "after an MQTT topic": f"[12:00] v3/app/devices/s1/up {lines(UPLINK)}\n" * 2,
    "under any key": json.dumps([{"type": "up", "event": {"body": UPLINK}}], indent=2),
    "as text under a key": lines(*[{"topic": "up", "payload": json.dumps(UPLINK)}] * 2),
    "one after another": json.dumps(UPLINK, indent=2) * 2,
    "all on one line": json.dumps(UPLINK) * 2,
    "whole in a cell": f"topic,message\nup,{in_a_cell(UPLINK)}\n",
    "with its gateways in a cell": f"time,dev_eui,rx_info\n{AT},s1,{in_a_cell(RX_INFO)}\n",
    "beside a radio's counter": (
        f"device_id,gateway,timestamp,time\ns1,g1,1312345678,{AT}\ns1,g2,1712345678,{AT}"
    ),
}


@pytest.mark.parametrize("shape", SAVED_AS)
def test_a_message_gives_the_same_uploads_however_it_was_saved(home, tmp_path, shape):
    done = pipeline.import_uploads(saved(tmp_path, SAVED_AS[shape]), home)
    assert sorted(rows(home, UPLOADS)) == [("s1", "g1", "12:00:05"), ("s1", "g2", "12:00:05")]
    assert done.quarantined == 0


def test_the_parts_of_a_broken_message_are_no_messages():
    whole = json.dumps(UPLINK, indent=2)
    values = json_messages.values_in(f"{whole[:-90]}\n{whole}")
    assert values == [None, UPLINK]


def test_a_radios_counter_is_refused_as_the_only_time(home, tmp_path):
    log = saved(tmp_path, "device_id,timestamp\ns1,1012345678\ns1,1032345702\ns1,1052345655")
    assert "radio's counter" in refusal(home, "import", "uploads", log)


def test_a_log_that_names_no_gateway_warns(home, tmp_path, caplog):
    pipeline.import_uploads(saved(tmp_path, lines(THINGS | {"uplink_message": {}})), home)
    assert "names no gateway for 1 of its 1 uploads" in caplog.text


@pytest.mark.parametrize(
    "log",
    [
        lines(*[{"node": {"serial": "s1"}, "body": PAYLOAD}] * 2),
        f"up {lines({'who': 's1', 'data': PAYLOAD})}",
        f"s1,{AT},{PAYLOAD}\ns1,{AT},{PAYLOAD}",
        f"sensor, said {PAYLOAD}, twice",
        f"hello,{PAYLOAD.rstrip('=')}",
    ],
)
def test_an_unreadable_log_is_never_quoted(home, tmp_path, log):
    assert PAYLOAD[:12] not in refusal(home, "import", "uploads", saved(tmp_path, log))


def test_a_mac_address_is_matched_without_its_suffix(home, tmp_path):
    log = f"sensor_id,ap,time\ns1,02-00-5E-10-00-01:city,{AT}\ns1,02-00-5E-10-00-01:guest,{AT}"
    mapped = "gateway_id,stop_id\n02:00:5e:10:00:01,a\n02-00-5E-10-00-01:guest,b"
    pipeline.import_uploads(saved(tmp_path, log), home)
    pipeline.import_uploads(home=home, gateways=saved(tmp_path, mapped))
    assert rows(home, "SELECT stop_id FROM uploads ORDER BY gateway_id") == [("a",), ("b",)]


def test_a_dated_row_replaces_a_devices_rows_from_its_date_on(home, tmp_path):
    def buses_after(rows_of_the_map):
        mapped = saved(tmp_path, f"sensor_id,bus_id,valid_from\n{rows_of_the_map}")
        pipeline.import_uploads(home=home, sensors=mapped)
        return [bus for (bus,) in rows(home, "SELECT bus_id FROM uploads ORDER BY day")]

    log = "sensor_id,time\n" + "".join(f"s1,2026-03-{day} 12:00\n" for day in (13, 14, 15))
    pipeline.import_uploads(saved(tmp_path, log), home)
    assert buses_after("s1,a,\ns1,b,2026-03-15") == ["a", "a", "b"]
    assert buses_after("s1,c,14/03/2026") == ["a", "c", "c"]
    assert buses_after("s1,,15 Mar 2026") == ["a", "c", None]
    assert buses_after("s1,d,") == ["d", "d", "d"]
