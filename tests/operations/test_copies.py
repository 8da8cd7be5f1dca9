"""The exported history and the backups, in a folder and on a real S3 server."""

import io
import json
import os
import shutil
import signal
import threading
from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta
from functools import partial
from pathlib import Path

import duckdb
import httpx
import polars as pl
import pyarrow.parquet as pq
import pytest

import pipeline
from pipeline import days
from pipeline.operations import backups, exported_history, problems
from pipeline.operations.destinations import Destination, UnreachableError
from pipeline.simulator import server
from pipeline.simulator.feed import Feed
from pipeline.sources.feeds import loading
from pipeline.warehouse import views
from pipeline.warehouse.home import Home
from tests import s3
from tests.drift.test_sequences import die_at_write
from tests.forks import Forked
from tests.measuring.test_measure import log_of
from tests.sources.feeds.polling import FIXES, Clock, at, init
from tests.support import (
    FRIDAY,
    MONDAY,
    ONLY_DELIVERY,
    ROLLED_DAYS,
    SMALL,
    TUESDAY,
    attempt,
    cli,
    contents,
    fill,
    refusal,
    rows,
    settings,
)
from tests.system import live

APRIL = MONDAY + timedelta(days=30)
SMALL_VIEWS = [name for name in views.NAMES if name != "contacts"]


@pytest.fixture(scope="module")
def s3_variables(tmp_path_factory):
    with s3.serving(tmp_path_factory.mktemp("s3")) as variables:
        yield variables


@pytest.fixture(params=["folder", pytest.param("s3", marks=s3.needs_s3)])
def place(request, tmp_path, monkeypatch):
    if request.param == "folder":
        return str(tmp_path / "place")
    for name, value in request.getfixturevalue("s3_variables").items():
        monkeypatch.setenv(name, value)
    return f"s3://{s3.BUCKET}/{tmp_path.name}"


@pytest.fixture
def own(rolled, home):
    return shutil.copytree(rolled, home)


def assert_same_rows(home, place):
    """Read each view with plain Polars."""
    for view in exported_history.VIEWS:
        read = pl.read_parquet(f"{place}/{view}/*.parquet").drop("geometry", strict=False)
        stored = pipeline.query(f"FROM {view} ORDER BY ALL", home)
        assert read.schema == stored.schema, view
        assert sorted(map(str, read.rows())) == sorted(map(str, stored.rows())), view


def test_the_export_follows_new_days_a_rerun_and_forget(own, place):
    def export():
        done = cli(own, "export", "history", place)
        assert_same_rows(own, place)
        return done["written"], done["removed"]

    pipeline.import_uploads(log_of([MONDAY]), own)
    export()
    assert export() == ([], [])
    pipeline.import_gps(SMALL.fixes(APRIL), own)
    pipeline.run(APRIL, home=own)
    written, _ = export()
    assert "sinks/2026-04.parquet" in written
    assert not {"sinks/2026-03.parquet", "standing_scores/2026-03.parquet"} & set(written)
    settings(own, "radius_m = 250\n" + (own / "sinkdrift.toml").read_text())
    pipeline.run(TUESDAY, home=own, force=True)
    assert "sinks/2026-03.parquet" in export()[0]
    pipeline.forget(APRIL, home=own)
    assert "sinks/2026-04.parquet" in export()[1]
    Destination.of(place).remove("line_scores/2026-03.parquet")
    assert export() == (["line_scores/2026-03.parquet"], [])


def test_the_saved_views_see_later_days_and_the_files_describe_themselves(own, tmp_path):
    folder = tmp_path / "history [1]"
    pipeline.export("history", folder, own)
    database = duckdb.connect().execute((folder / "views.sql").read_text())
    pipeline.import_gps(SMALL.fixes(APRIL), own)
    pipeline.run(APRIL, home=own)
    pipeline.export("history", folder, own)
    assert database.sql("SELECT max(day) FROM rolling_scores").fetchone() == (APRIL,)
    assert not (folder / "fixes").exists()
    assert not (folder / "uploads").exists()
    schema = pq.read_schema(folder / "stops/all.parquet")
    assert b"Latitude" in schema.field("lat").metadata[b"description"]
    assert json.loads(schema.metadata[b"geo"])["primary_column"] == "geometry"
    with pipeline.connect(own) as spatial:
        path = str(shutil.copy(folder / "sinks/2026-04.parquet", tmp_path))
        agree = (
            "SELECT bool_and(ST_X(geometry) = lon AND ST_Y(geometry) = lat) FROM read_parquet(?)"
        )
        assert spatial.execute(agree, [path]).fetchone() == (True,)


def test_a_reader_never_sees_a_broken_file(own, place):
    def read_in_one_request():
        path = f"{place}/sinks/2026-03.parquet"
        if place.startswith("s3:"):
            address = path.replace("s3:/", os.environ["AWS_ENDPOINT_URL"])
            return httpx.get(address).raise_for_status().content
        return Path(path).read_bytes()

    pipeline.export("history", place, own)
    is_done = threading.Event()

    def read_again_and_again():
        counts = set()
        while not is_done.is_set():
            content = read_in_one_request()
            counts.add(pl.read_parquet(io.BytesIO(content))["day"].n_unique())
        return counts

    with ThreadPoolExecutor(1) as reader:
        reading = reader.submit(read_again_and_again)
        try:
            for day in ROLLED_DAYS[-3:]:
                pipeline.forget(day, home=own)
                pipeline.export("history", place, own)
        finally:
            is_done.set()
        assert {9, 8, 7} <= reading.result() <= {9, 8, 7, 6}


def test_a_destination_out_of_reach_is_a_problem_that_shows_no_key(own, monkeypatch):
    def open_after(hours):
        findings = problems.find(Home.open(own), days.now() + timedelta(hours=hours))
        return {each.kind: each.message for each in findings.open if each.kind != "drift"}

    for name, value in s3.variables(live.free_port()).items():
        monkeypatch.setenv(name, value)
    monkeypatch.setenv("AWS_MAX_ATTEMPTS", "1")
    with monkeypatch.context() as patch:
        patch.setenv("SINKDRIFT_HISTORY__DESTINATION", "s3://city/history")
        patch.setenv("SINKDRIFT_BACKUP__DESTINATION", "s3://city/backups")
        for copy in (exported_history, backups):
            with pytest.raises(UnreachableError):
                copy.as_scheduled(Home.open(own))
        assert list(open_after(0)) == ["history-not-exported"]
        assert "s3://city/backups cannot be used" in open_after(3)["backup-failing"]
    assert open_after(3) == {}
    notes = "".join(path.read_text() for path in own.glob("copies/*"))
    assert notes
    assert s3.SECRET not in notes
    assert s3.SECRET not in refusal(own, "backup", f"s3://{s3.KEY}:{s3.SECRET}@city/backups")


def test_the_schedule_backs_up_once_a_day(own, monkeypatch):
    assert backups.as_scheduled(Home.open(own)) is None
    monkeypatch.setenv("SINKDRIFT_BACKUP__DESTINATION", "../backups")
    clock = Clock(monkeypatch, at(1, day=APRIL))
    made = []
    for hours in (0, 22, 1):
        clock.now += timedelta(hours=hours)
        made.append(backups.as_scheduled(Home.open(own)) is not None)
    assert made == [True, False, True]


@pytest.mark.parametrize(
    "address", ["s3://bucket/city", "gs://bucket/a.csv", "https://x.example/a"]
)
def test_an_address_is_no_home_and_no_file(own, tmp_path, monkeypatch, address):
    monkeypatch.chdir(tmp_path)
    before = set(tmp_path.iterdir())
    errors = [attempt(address, "status").error]
    for command in (("import", "gps"), ("import", "stops"), ("import", "uploads"), ("installed",)):
        errors.append(refusal(own, *command, address))
    errors.append(refusal(own, "export", MONDAY, f"{address}.csv"))
    assert all(address in error and "`backup`" in error for error in errors)
    assert set(tmp_path.iterdir()) == before


def test_a_backup_restores_the_same_views_and_copies_only_what_is_new(own, place, tmp_path):
    pipeline.import_uploads(log_of([MONDAY]), own)
    first = pipeline.backup(place, own)
    assert pipeline.backup(place, own).files_copied == 0
    pipeline.import_gps(SMALL.fixes(APRIL), own)
    assert 0 < pipeline.backup(place, own).bytes_copied < first.bytes_copied / 5
    restored = tmp_path / "restored"
    cli(restored, "restore", place)
    assert contents(restored, SMALL_VIEWS) == contents(own, SMALL_VIEWS)
    assert pipeline.status(restored).days == pipeline.status(own).days
    assert cli(restored, "repair")["damaged"] == 0
    assert "in use already" in refusal(restored, "restore", place)
    other = fill(tmp_path / "other", [MONDAY - timedelta(days=100)])
    assert "no day in common" in refusal(other, "backup", place)


@pytest.mark.parametrize("harm", ["file", "manifest.json", "pointer", "new file"])
def test_damage_does_not_replace_a_good_copy(own, tmp_path, harm):
    place = tmp_path / "backups"
    pipeline.backup(place, own)
    before = rows(own, FIXES)
    partition = own / f"tables/fixes/{MONDAY}"
    if harm == "new file":
        pipeline.import_gps(SMALL.fixes(MONDAY).head(5).with_columns(bus_id=pl.lit("x")), own)
    version = partition / (partition / "current").read_text()
    if harm == "pointer":
        (partition / "current").unlink()
    else:
        (version / (harm if "." in harm else "fixes.parquet")).write_bytes(b"torn")
    assert bool(pipeline.backup(place, own).damaged) == (harm != "file")
    pipeline.restore(place, tmp_path / "restored")
    assert rows(tmp_path / "restored", FIXES) == before


def test_a_killed_backup_leaves_the_last_one_and_a_killed_restore_can_be_repeated(own, tmp_path):
    place = tmp_path / "backups"
    restored = tmp_path / "restored"
    pipeline.backup(place, own)
    before = rows(own, FIXES)
    pipeline.import_gps(pl.concat(map(SMALL.fixes, [APRIL, APRIL + days.ONE_DAY])), own)
    for home, command in ((own, "backup"), (restored, "restore")):
        killed = Forked(home, command, place, first=partial(die_at_write, 4))
        assert killed.wait() == -signal.SIGKILL
    assert "damaged restore" in [each.key for each in pipeline.status(restored).problems]
    settings(restored, "radius_m = 200")
    pipeline.restore(place, restored)
    assert rows(restored, FIXES) == before
    assert Home.open(restored).settings.radius_m == 200


def test_a_backup_during_a_backfill_and_polling_lacks_nothing(home, place, tmp_path, monkeypatch):
    settings(home, ONLY_DELIVERY)
    clock = Clock(monkeypatch, at(10, day=FRIDAY))
    with server.Simulator(Feed.of_city(SMALL)) as feed:
        init(home, feed)
        pipeline.import_gps(pl.concat(map(SMALL.fixes, ROLLED_DAYS[:4])), home)
        clock.poll_until(home, at(10, 20, FRIDAY))
        cli(home, "capture", FRIDAY)
        before = set(rows(home, FIXES))
        backfill = Forked(home, "run", MONDAY, ROLLED_DAYS[3])

        def poll_and_load():
            while backfill.poll() is None:
                clock.poll_until(home, clock.now + timedelta(minutes=1))
                loading.load(Home.open(home), [FRIDAY])

        copies = []
        with ThreadPoolExecutor(1) as poller:
            polling = poller.submit(poll_and_load)
            live.eventually(lambda: list(home.glob("tables/results/*/*")))
            while not copies or (backfill.poll() is None and len(copies) < 3):
                assert pipeline.backup(place, home).damaged == []
                copies.append(tmp_path / f"restored{len(copies)}")
                pipeline.restore(place, copies[-1])
            polling.result()
    assert backfill.wait() == 0
    for restored in copies:
        assert cli(restored, "repair")["damaged"] == 0
        loaded = set(rows(restored, FIXES))
        assert loaded >= before
        cli(restored, "repair", FRIDAY)
        assert set(rows(restored, FIXES)) == loaded
