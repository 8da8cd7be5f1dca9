import shutil
from datetime import UTC, date, datetime, timedelta

import pipeline
from pipeline.operations import problems, prune, sending, status
from pipeline.sources.feeds.minutes import capture
from pipeline.warehouse import partitions
from pipeline.warehouse.home import Home
from tests.support import (
    FRIDAY,
    MONDAY,
    ONLY_DELIVERY,
    RESULTS,
    ROOT,
    THURSDAY,
    TUESDAY,
    attempt,
    cli,
    contents,
    rows,
    settings,
    stored,
)

NOON = datetime(2026, 3, 2, 15, tzinfo=UTC)
RUNBOOK = ROOT / "docs" / "runbook.md"


def deliver(home, now=NOON):
    sent = []
    sending.deliver(Home.open(home), now, sent.append)
    assert all(f"\n## {alert.kind}\n" in RUNBOOK.read_text() for alert in sent)
    return [alert.key for alert in sent if alert.kind != "brt-lost"]


def test_a_single_odd_day_alerts_nobody_and_the_other_alerts_come_once(own_week, tmp_path):
    settings(own_week, "[alerts]\nmin_free_gb = 1e-9")
    assert rows(own_week, "FROM drift WHERE anomaly") and deliver(own_week) == []
    (tmp_path / "a").write_text("stop_id\nNEW-00")
    cli(own_week, "installed", tmp_path / "a", "--from", THURSDAY)
    assert deliver(own_week) == []
    settings(own_week, "[alerts]\nmin_free_gb = 1e-9\n[drift]\ninstalled_threshold = 0.99")
    assert deliver(own_week) == [f"installed-under-threshold {THURSDAY}"]
    assert "Proposed additions" in problems.find(Home.open(own_week), NOON).problems[-1].message
    settings(own_week, "[checks]\nmin_hours = 25\n[alerts]\nmin_free_gb = 1e9")
    attempt(own_week, "run", MONDAY)
    assert deliver(own_week) == [f"day-blocked {MONDAY}", "disk-low"]
    assert deliver(own_week) == []


def test_capture_falling_behind_alerts_again_only_after_it_has_recovered(simulator, home):
    def pull(minute):
        capture.pull(Home.open(home), {MONDAY: [minute]}, scheduled=False)

    hour = timedelta(hours=1)
    settings(home, "[alerts]\nmin_free_gb = 1e-9")
    pull(NOON)
    assert status.capture(Home.open(home), NOON + 4 * hour).hours_until_loss == 20
    assert [deliver(home, NOON + n * hour) for n in (1, 4, 5)] == [[], ["capture-behind"], []]
    pull(NOON + 5 * hour)
    assert [deliver(home, NOON + n * hour) for n in (6, 9)] == [[], ["capture-behind"]]
    assert [deliver(home, NOON + n * hour) for n in (41, 43)] == [[], [f"day-late {TUESDAY}"]]


def test_prune_frees_contacts_and_keeps_fixes_and_results(own_week):
    kept = [view for view in RESULTS if view != "contacts"]
    files = stored(own_week)
    before = contents(own_week, kept)
    what_if = cli(own_week, "select", MONDAY)
    planned = cli(own_week, "prune", "--dry-run")["items"]
    assert [item["kind"] for item in planned] == ["contacts"] * 5 and stored(own_week) == files
    assert cli(own_week, "prune")["items"] == planned
    assert rows(own_week, "FROM contacts") == [] and contents(own_week, kept) == before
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
