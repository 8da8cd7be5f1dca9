import shutil
from datetime import UTC, date, datetime

import pipeline
from pipeline.operations import prune
from pipeline.sources.feeds.minutes import capture
from pipeline.warehouse import partitions
from pipeline.warehouse.home import Home
from tests.support import (
    FRIDAY,
    MONDAY,
    ONLY_DELIVERY,
    RESULTS,
    cli,
    contents,
    rows,
    settings,
    stored,
)

NOON = datetime(2026, 3, 2, 15, tzinfo=UTC)


def test_prune_frees_contacts_and_keeps_fixes_and_results(own_week):
    kept = [view for view in RESULTS if view != "contacts"]
    files = stored(own_week)
    before = contents(own_week, kept)
    what_if = cli(own_week, "select", MONDAY)
    planned = cli(own_week, "prune", "--dry-run")["items"]
    assert [item["kind"] for item in planned] == ["contacts"] * 5
    assert stored(own_week) == files
    assert cli(own_week, "prune")["items"] == planned
    assert rows(own_week, "FROM contacts") == []
    assert contents(own_week, kept) == before
    assert {day["state"] for day in cli(own_week, "status")["days"]} == {"published"}
    assert cli(own_week, "select", MONDAY) == what_if
    shutil.rmtree(own_week / "tables" / "drift" / str(FRIDAY))
    cli(own_week, "run", FRIDAY)
    assert contents(own_week, kept) == before


def test_a_reader_keeps_pruned_contacts_for_its_hour(own_week, monkeypatch):
    with pipeline.connect(own_week) as reader:
        before = reader.sql("SELECT count(*) FROM contacts").fetchone()
        cli(own_week, "prune")
        assert reader.sql("SELECT count(*) FROM contacts").fetchone() == before
    monkeypatch.setattr(partitions, "REPLACED_GRACE_S", 0)
    cli(own_week, "prune")
    assert not list(own_week.glob("tables/results/*/*/moments.parquet"))


def test_prune_does_not_undo_a_run_that_ends_meanwhile(own_week, monkeypatch):
    mark_as_pruned = partitions.Version.mark_as_pruned

    def after_a_new_run(version, table):
        if version.folder.parent.name == str(MONDAY):
            settings(own_week, ONLY_DELIVERY)
            pipeline.run(MONDAY, home=own_week, force=True)
        mark_as_pruned(version, table)

    monkeypatch.setattr(partitions.Version, "mark_as_pruned", after_a_new_run)
    cli(own_week, "prune")
    assert rows(own_week, "SELECT DISTINCT day FROM contacts") == [(MONDAY,)]
    scenarios = rows(own_week, f"SELECT scenario FROM selections WHERE day = '{MONDAY}'")
    assert scenarios == [("delivery",)]


def test_raw_replies_go_only_when_asked_and_loaded(simulator, home):
    def kinds():
        return [item.kind for item in prune.prune(Home.open(home), date(2030, 1, 1), dry_run=True)]

    capture.pull(Home.open(home), {MONDAY: [NOON]}, scheduled=False)
    settings(home, "[retention]\nraw_days = 1")
    assert kinds() == []
    cli(home, "repair", MONDAY)
    assert kinds() == ["raw replies"]
    settings(home, "")
    assert kinds() == []
