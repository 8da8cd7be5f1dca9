import pytest

from pipeline.goals import kinds
from pipeline.goals.delay import DelayBudget, MaxDelay
from pipeline.goals.delivery import DeliverShare, DeliveryBudget
from pipeline.settings import Settings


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
