"""Fixes in XML, in odd shapes of JSON, with a date and a clock apart, and in many small files."""

import io
import json
import struct
from datetime import UTC, datetime

import pyarrow as pa
import pytest
import zstandard
from hypothesis import given
from hypothesis import settings as hypothesis_settings
from hypothesis import strategies as st

from pipeline.formats import xml_records
from tests.formats.test_kinds import FIX, FIXES, RECORD, T, parquet, poll, row, workbook
from tests.sources.files.test_gps import HEADER, saved
from tests.support import attempt, cli, refusal, rows, settings

ISO = "2024-06-20T18:30:45Z"
ACTIVITY = (
    f"<s:VehicleActivity><s:RecordedAtTime>{ISO}</s:RecordedAtTime><s:MonitoredVehicleJourney>"
    "<s:LineRef>Sé</s:LineRef><s:VehicleLocation><s:Longitude>-43.35</s:Longitude>"
    "<s:Latitude>-22.95</s:Latitude></s:VehicleLocation><s:VehicleRef>81</s:VehicleRef>"
    "</s:MonitoredVehicleJourney></s:VehicleActivity>"
)
SIRI = '<s:Siri xmlns:s="s"><s:ServiceDelivery>{}</s:ServiceDelivery></s:Siri>'
JOURNEY = {
    "VehicleRef": {"value": "81"},
    "VehicleLocation": {"Longitude": -43.35, "Latitude": -22.95},
}
DELIVERY = {"VehicleActivity": [{"RecordedAtTime": ISO, "MonitoredVehicleJourney": JOURNEY}]}
NEXTBUS = (
    '<body><vehicle id="81" lat="-22.95" lon="-43.35" secsSinceReport="7"/>'
    f'<lastTime time="{T + 7}250"/></body>'
)
TRACK = f'<trkseg><trkpt lat="-22.95" lon="-43.35"><time>{ISO}</time></trkpt></trkseg>'
APART = "vehicle_id,date,time,lat,lon\n81,{},{},-22.95,-43.35"
CSV = (HEADER + row()).encode()


def long_window_zstd(content):
    long = zstandard.ZstdCompressionParameters(window_log=30)
    packed = io.BytesIO()
    with zstandard.ZstdCompressor(compression_params=long).stream_writer(
        packed, closefd=False
    ) as w:
        w.write(content)
    return packed.getvalue()


READABLE = {
    "SIRI": (SIRI.format(ACTIVITY), ""),
    "SIRI that only names a DTD": ('<!DOCTYPE Siri SYSTEM "a.dtd">' + SIRI.format(ACTIVITY), ""),
    "SIRI as JSON": (
        json.dumps({"Siri": {"ServiceDelivery": {"VehicleMonitoringDelivery": [DELIVERY]}}}),
        "",
    ),
    "NextBus": (NEXTBUS, ""),
    "GPX": (f'<gpx><wpt lat="1" lon="2"/><trk><name>81</name>{TRACK}</trk></gpx>', ""),
    "GPX named by its file": (f"<gpx><trk>{TRACK}</trk></gpx>", "--columns bus=file"),
    "a list in a list": (json.dumps({"lines": [{"n": 1, "buses": [RECORD]}]}), ""),
    "R's arrays": (json.dumps([{name: [value] for name, value in RECORD.items()}]), ""),
    "an array a line": (f"{json.dumps([RECORD])}\n{json.dumps([RECORD])}\n", ""),
    "a clock": (APART.format("2024-06-20", "15:30:45"), ""),
    "a clock past 24:00": (APART.format("20240619", "39:30:45"), ""),
    "seconds after midnight": (APART.format("20JUN2024:00:00:00", 55_845), ""),
    "a workbook's date and clock": (
        workbook(["bus", "date", "time", "lat", "lon"], [81, 45462, 1.6463542, -22.95, -43.35]),
        "",
    ),
    "pzstd": (struct.pack("<III", 0x184D2A50, 4, 0) + zstandard.compress(CSV), ""),
    "zstd --long": (long_window_zstd(CSV), ""),
    "Parquet at +05:30": (
        parquet(
            pa.Table.from_pylist([RECORD]).set_column(
                1,
                "timestamp",
                pa.array([datetime.fromtimestamp(T, UTC)], pa.timestamp("ms", "+05:30")),
            )
        ),
        "",
    ),
    "a poll with a Latin-1 byte": (poll().replace(b"\n\x01x", b"\n\x01\xe9"), ""),
}


@pytest.mark.parametrize("kind", READABLE)
def test_each_kind_of_file_gives_the_fix(home, tmp_path, kind):
    content, options = READABLE[kind]
    cli(home, "import", "gps", saved(tmp_path, content, "81.dat"), *options.split())
    assert rows(home, FIXES) == FIX


@pytest.mark.parametrize("encoding", ["utf-8", "ISO-8859-1", "utf-16", "cp850"])
def test_xml_is_read_in_the_encoding_that_it_declares(home, tmp_path, encoding):
    document = f'<?xml version="1.0" encoding="{encoding}"?>' + SIRI.format(ACTIVITY)
    cli(home, "import", "gps", saved(tmp_path, document.encode(encoding)))
    assert rows(home, "SELECT line FROM fixes") == [("Sé",)]


REFUSED = {
    "a clock without a date": (HEADER + row("15:30:45"), ["15:30:45"]),
    "NextBus without its time": (NEXTBUS.replace("lastTime", "x"), ["lastTime"]),
    "cut XML": (SIRI.format(ACTIVITY)[:-9], ["SIRI-VM", "cut short"]),
    "a web page": ("<html><p>Sorry</p></html>", ["not SIRI-VM"]),
    "deep XML": (SIRI.format("<a>" * 200), ["100 deep"]),
}


@pytest.mark.parametrize("kind", REFUSED)
def test_what_cannot_be_read_for_sure_is_refused_by_name(home, tmp_path, kind):
    content, words = REFUSED[kind]
    message = refusal(home, "import", "gps", saved(tmp_path, content))
    assert [word for word in words if word not in message] == []


def test_xml_is_a_stream_and_only_a_record_is_held_to_the_limit(home, tmp_path, monkeypatch):
    monkeypatch.setattr(xml_records, "CHARS_AT_ONCE", 1000)
    settings(home, "[limits]\ndocument_mb = 0.01")
    many = "".join(ACTIVITY.replace(">81<", f">{n}<") for n in range(300))
    assert cli(home, "import", "gps", saved(tmp_path, SIRI.format(many)))["stored"] == 300
    huge = SIRI.format(ACTIVITY.replace("Sé", "x" * 50_000))
    assert "document_mb" in refusal(home, "import", "gps", saved(tmp_path, huge))


def test_the_first_page_of_an_arcgis_reply_is_not_taken_for_the_whole(home, tmp_path):
    feature = {"attributes": {"stop_id": 81}, "geometry": {"x": -43.35, "y": -22.95}}
    for has_more in (True, False):
        reply = json.dumps({"exceededTransferLimit": has_more, "features": [feature]})
        done = attempt(home, "import", "stops", saved(tmp_path, reply))
        assert not done.error
        assert ("resultOffset" in done.err) == has_more


def test_a_column_that_may_be_the_line_is_not_dropped_in_silence(home, tmp_path):
    path = saved(tmp_path, f"Current Route,{HEADER}7,{row()}")
    assert "--columns line=Current Route" in attempt(home, "import", "gps", path).err


SMALL_FILES = [
    lambda n: poll(T + n),
    lambda n: HEADER + row(T + n),
    lambda n: HEADER + row(T + n) + "81,1,2\n",
    lambda n: HEADER + row(f"2024-06-20 15:31:{n:02}"),
    lambda n: f"lon;lat;bus;timestamp\n-43,3;-22,9;{n};{T}",
    lambda n: json.dumps([RECORD | {"timestamp": T + n}, 5]),
    lambda n: json.dumps([RECORD | {"timestamp": T + n, "line": "A"}]),
    lambda n: NEXTBUS.replace('"7"', f'"{n}"'),
    lambda n: poll(T + n)[:-5],
    lambda n: '[{"vehicle_id": ',
]


@hypothesis_settings(max_examples=20)
@given(kinds=st.lists(st.sampled_from(SMALL_FILES), min_size=2, max_size=12))
def test_small_files_read_together_give_what_each_gives_alone(tmp_path_factory, kinds):
    folder = tmp_path_factory.mktemp("files")
    homes = tmp_path_factory.mktemp("homes")
    for n, kind in enumerate([SMALL_FILES[0], *kinds]):
        saved(folder, kind(n), f"{n:02}")

    def result(home):
        account = cli(home, "import", "gps", folder)
        quarantined = rows(home, "SELECT source, row_number, reason FROM quarantine ORDER BY ALL")
        fixes = rows(home, "SELECT * FROM fixes ORDER BY ALL")
        return account["rows_read"], account["failed_files"], quarantined, fixes

    together = result(homes / "together")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("pipeline.sources.files.bundling.small_file", lambda *_: None)
        assert result(homes / "alone") == together
    assert len(together[1]) == sum(kind in SMALL_FILES[-2:] for kind in kinds)
