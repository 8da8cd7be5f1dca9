"""The gateways that are recorded as installed."""

import pipeline
from tests import grid
from tests.planning.test_editions import town
from tests.support import (
    FRIDAY,
    MONDAY,
    THURSDAY,
    TUESDAY,
    WEDNESDAY,
    attempt,
    cli,
    refusal,
    rows,
)


def test_the_installed_set_is_scored_from_its_day_on(own_week, tmp_path):
    cli(own_week, "plan", MONDAY, THURSDAY, "--export", tmp_path / "plan.csv")
    cli(own_week, "installed", tmp_path / "plan.csv", "--from", WEDNESDAY)
    assert [row["under_threshold"] for row in cli(own_week, "trend", "installed")] == [
        False,
        False,
        True,
    ]
    assert rows(own_week, "SELECT DISTINCT day FROM proposed_additions") == [(FRIDAY,)]


def test_an_installed_set_with_a_wrong_date_is_listed_and_removed(home):
    export = town(home, {MONDAY: grid.STOPS})
    assert "There is none" in refusal(home, "installed", "--remove", MONDAY)
    cli(home, "installed", export, "--from", MONDAY)
    pipeline.installed(["s00"], home, valid_from=TUESDAY)
    assert cli(home, "installed", "--list")["sets"] == [
        {"valid_from": str(MONDAY), "sink_count": 3},
        {"valid_from": str(TUESDAY), "sink_count": 1},
    ]
    assert f"start on {MONDAY}, {TUESDAY}" in refusal(home, "installed", "--remove", WEDNESDAY)
    for arguments in ([], [export, "--list"], ["--list", "--remove", MONDAY]):
        assert "Give exactly one of" in refusal(home, "installed", *arguments)
    assert "--from" in refusal(home, "installed", "--list", "--from", MONDAY)
    assert f"Removed the set of {TUESDAY}" in attempt(home, "installed", "--remove", TUESDAY).out
    assert rows(home, "SELECT DISTINCT valid_from FROM standing_sinks") == [(MONDAY,)]
    assert pipeline.installed(home=home, remove=MONDAY).sets == []
    assert rows(home, "FROM standing_sinks") == []
