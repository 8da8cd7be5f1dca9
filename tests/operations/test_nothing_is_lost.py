"""Damage is reported, spares the other days, and never costs a stored input."""

import os
from datetime import timedelta

import pytest

import pipeline
from pipeline import days
from pipeline.operations import catching_up, prune
from pipeline.warehouse import files, partitions
from pipeline.warehouse.home import Home
from tests import grid
from tests.measuring.test_measure import log_of
from tests.support import (
    FRIDAY,
    MONDAY,
    SMALL,
    attempt,
    cli,
    contents,
    rows,
)


def kinds(home):
    return {problem["kind"] for problem in cli(home, "status")["problems"]} - {"disk-low"}


def manifest_of(home, dataset, day):
    partition = home / "tables" / dataset / str(day)
    return partition / (partition / "current").read_text() / "manifest.json"


@pytest.mark.parametrize("dataset", ["fixes", "upload_logs", "results"])
def test_a_lost_pointer_is_damage_that_prune_spares_and_repair_mends(
    own_week, dataset, monkeypatch
):
    pipeline.import_uploads(log_of([MONDAY]), own_week)
    views = ["fixes", "uploads", "sinks"]
    before = contents(own_week, views)
    (own_week / f"tables/{dataset}/{MONDAY}/current").unlink()
    assert "damaged" in kinds(own_week)
    monkeypatch.setattr(partitions, "REPLACED_GRACE_S", -1)
    monkeypatch.setattr(partitions, "DRAFT_GRACE_S", -1)
    cli(own_week, "prune")
    assert [each["outcome"] for each in cli(own_week, "repair")["files"]] == ["rebuilt"]
    assert contents(own_week, views) == before
    assert "damaged" not in kinds(own_week)


def test_a_manifest_with_one_digit_changed_is_damaged(own_week, tmp_path):
    log = log_of([MONDAY]).head(400)
    pipeline.import_uploads(log.head(300), own_week)
    manifest = manifest_of(own_week, "upload_logs", MONDAY)
    whole = manifest.read_text()
    assert '"uploads": 300' in whole
    manifest.write_text(whole.replace('"uploads": 300', '"uploads": 500'))
    log.tail(100).write_csv(tmp_path / "log.csv")
    assert "damaged" in attempt(own_week, "import", "uploads", tmp_path / "log.csv").error
    assert "damaged" in kinds(own_week)
    manifest.write_text(whole)
    assert cli(own_week, "import", "uploads", tmp_path / "log.csv")["stored"] == 100


@pytest.mark.parametrize("dataset", ["fixes", "upload_logs"])
def test_a_damaged_manifest_holds_back_no_other_day_and_its_advice_works(own_week, dataset):
    def import_day(day):
        pipeline.import_gps(SMALL.fixes(day), own_week)
        return pipeline.import_uploads(log_of([day]), own_week).stored

    import_day(MONDAY)
    before = contents(own_week, ["fixes", "uploads"])
    manifest_of(own_week, dataset, MONDAY).write_text("{")
    assert f"rename that to {MONDAY}.bad" in str(attempt(own_week, "repair"))
    later = FRIDAY + timedelta(days=3)
    assert import_day(later) > 0
    folder = own_week / "tables" / dataset / str(MONDAY)
    folder.rename(f"{folder}.bad")
    import_day(MONDAY)
    cli(own_week, "forget", later, later + days.ONE_DAY, "--yes")
    assert cli(own_week, "repair")["damaged"] == 0
    assert contents(own_week, ["fixes", "uploads"]) == before


def test_prune_frees_a_full_disk_without_writing(own_week, monkeypatch):
    def full(*arguments, **keywords):
        raise OSError(28, os.strerror(28))

    contacts = list(own_week.glob("tables/results/*/*/moments.parquet"))
    monkeypatch.setattr(Home, "free_gb", lambda home: 0.0)
    monkeypatch.setattr(files, "write_atomically", full)
    monkeypatch.setattr(partitions.Partition, "new_draft", full)
    cli(own_week, "prune")
    assert contacts
    assert not any(path.exists() for path in contacts)
    assert "damaged" not in kinds(own_week)
    assert rows(own_week, "SELECT count(DISTINCT day) FROM sinks") == [(5,)]
    assert prune.prune(Home.open(own_week), days.now().date(), dry_run=True) == []


@pytest.mark.parametrize("content", [b"", b'{"2026-03-02": [1', b'{"2026-03-02": 7}', b"\xff"])
def test_a_damaged_record_of_tries_is_started_anew(home, content):
    pipeline.import_stops(grid.STOPS, home, valid_from=MONDAY)
    grid.import_days(home, [MONDAY])
    (home / "catch-up.json").write_bytes(content)
    assert catching_up.due_days(Home.open(home), days.start_of(FRIDAY, "UTC")) == [MONDAY]


@pytest.mark.parametrize("part", [0.001, 0.5, 0.999])
def test_a_cache_entry_that_is_damaged_anywhere_is_made_again(home, part):
    def share():
        return pipeline.evaluate(MONDAY, sinks=grid.STOPS[::3], home=home, uptime=0.9)

    pipeline.import_stops(grid.STOPS, home, valid_from=MONDAY)
    grid.import_days(home, [MONDAY])
    before = share().delivered_share
    (entry,) = home.glob("cache/*")
    content = bytearray(entry.read_bytes())
    at = int(part * len(content))
    content[at : at + 8] = b"\xff" * len(content[at : at + 8])
    entry.write_bytes(content)
    assert share().delivered_share == before
