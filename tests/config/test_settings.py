import json

import pytest

from pipeline.config.settings import Settings
from pipeline.selection.goals import kinds
from pipeline.selection.goals.delay import DelayBudget, MaxDelay
from pipeline.selection.goals.delivery import DeliverShare, DeliveryBudget
from tests.support import attempt, cli, refusal


@pytest.mark.parametrize(
    ("keys", "goal", "exact"),
    [
        ({}, DeliverShare(deliver=0.99), False),
        ({"exact": True}, DeliverShare(deliver=0.99), True),
        ({"model": "paper", "filter_s": 3600}, DeliverShare(deliver=0.99), False),
        ({"enabled": True, "within_s": 900}, DeliverShare(deliver=0.99, within_s=900), False),
        ({"deliver": "95%"}, DeliverShare(deliver=0.95), False),
        ({"budget": 9, "within_s": 900}, DeliveryBudget(budget=9, within_s=900), True),
        ({"budget": 9}, DelayBudget(budget=9), True),
        ({"max_delay_s": 900}, MaxDelay(max_delay_s=900), True),
        ({"ends": "open"}, MaxDelay(ends="open"), True),
    ],
)
def test_keys_merge_over_the_delivery_scenario_unless_they_ask_for_another_goal(keys, goal, exact):
    scenario = Settings(scenarios={"delivery": keys}).scenarios["delivery"]
    assert (kinds.of_scenario(scenario), scenario.exact) == (goal, exact)


def test_a_home_that_was_cut_in_rios_zone_against_its_settings_opens(own_week, monkeypatch):
    (own_week / "sinkdrift.toml").write_text('timezone = "America/Toronto"')
    monkeypatch.setenv("SINKDRIFT_TIMEZONE", "")  # As Compose passes it when it is not set.
    done = attempt(own_week, "status", "--json")
    assert json.loads(done.out)["timezone"] == "America/Sao_Paulo"
    assert "import the files again into a new home" in done.err
    monkeypatch.setenv("SINKDRIFT_TIMEZONE", "Europe/Paris")
    assert "were stored in the time zone America/Sao_Paulo" in refusal(own_week, "status")


def test_an_empty_variable_leaves_the_zone_to_the_file(home, monkeypatch):
    home.mkdir()
    (home / "sinkdrift.toml").write_text('timezone = "America/Toronto"')
    monkeypatch.setenv("SINKDRIFT_TIMEZONE", "")
    assert cli(home, "status")["timezone"] == "America/Toronto"


def test_settings_that_are_not_unicode_get_a_warning(home):
    home.mkdir()
    (home / "sinkdrift.toml").write_bytes('[scenarios.a]\nlines = ["Тв"]'.encode("cp1251"))
    assert "Latin-1" in attempt(home, "status").err
