"""Each alert is sent once."""

from datetime import timedelta

from pipeline.operations import problems, sending, status
from pipeline.sources.feeds.minutes import capture
from pipeline.warehouse.home import Home
from tests.operations.test_prune import NOON
from tests.support import (
    MONDAY,
    ROOT,
    THURSDAY,
    TUESDAY,
    attempt,
    cli,
    rows,
    settings,
)

RUNBOOK = ROOT / "docs" / "runbook.md"


def deliver(home, now=NOON):
    sent = []
    sending.deliver(Home.open(home), now, sent.append)
    assert all(f"\n## {alert.kind}\n" in RUNBOOK.read_text() for alert in sent)
    return [alert.key for alert in sent if alert.kind != "brt-lost"]


def test_a_single_odd_day_alerts_nobody_and_the_other_alerts_come_once(own_week, tmp_path):
    settings(own_week, "[alerts]\nmin_free_gb = 1e-9")
    assert rows(own_week, "FROM drift WHERE anomaly")
    assert deliver(own_week) == []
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
