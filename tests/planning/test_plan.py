"""Plans for a maximum delay over a range of days."""

import pytest

from tests.drift.comparisons.test_drift import sinks
from tests.support import (
    FRIDAY,
    MONDAY,
    THURSDAY,
    WEDNESDAY,
    cli,
    refusal,
)


@pytest.mark.parametrize("method", ["greedy", "exact"])
def test_a_plan_meets_the_goal_on_its_days_and_is_tried_on_others(week, method):
    plan = cli(week, "plan", MONDAY, WEDNESDAY, "--method", method)
    assert [day["on_time_share"] for day in plan["days"]] == [1, 1, 1]
    assert plan["max_delay_s"] <= 1800
    assert [day["day"] for day in plan["holdout"]] == [str(THURSDAY), str(FRIDAY)]
    assert plan["holdout"][0]["on_time_share"] > 0.99 > plan["holdout"][1]["on_time_share"]
    cheaper = cli(week, "plan", MONDAY, WEDNESDAY, "--method", method, "--on-time", "95%")
    assert cheaper["sink_count"] < plan["sink_count"]
    assert cheaper["on_time_share"] >= 0.95
    assert cheaper["goal"] == "an on-time share of 95% on every day"
    assert (
        cli(week, "plan", MONDAY, WEDNESDAY, "--method", method, "--budget", 9)["sink_count"] <= 9
    )
    assert "no fixes for 2026-03-07" in refusal(week, "plan", "2026-03-07", "2026-03-08")


def test_a_plan_says_which_installed_sinks_could_go(week, tmp_path):
    (tmp_path / "a").write_text("\n".join(["stop_id", *sinks(week, MONDAY), "NEW-20"]))
    plan = cli(week, "plan", MONDAY, "--installed", tmp_path / "a", "--method", "exact")
    assert plan["additions"] == []
    assert [stop["stop_id"] for stop in plan["removable"]] == ["NEW-20"]
