"""The order of equipping, against sets and brute force."""

import math
from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pipeline.errors import ImpossibleGoalError
from pipeline.selection.goals.sensing import BusBudget, SensedShare
from pipeline.selection.sensing import order
from pipeline.selection.sensing.order import Choosable
from pipeline.selection.sensing.visits import DayVisits, Visits
from pipeline.selection.traces import offsets_of


def visits_of(*days):
    """Each day is {bus: the cells that it drives in}."""
    by_day = []
    for day in days:
        buses = sorted(day)
        cells = sorted(set().union(*day.values()))
        ways = [cells.index(cell) for bus in buses for cell in sorted(day[bus])]
        by_day.append(
            DayVisits(
                np.array(buses, object),
                offsets_of([len(day[bus]) for bus in buses]),
                np.array(ways, np.int32),
                np.ones(len(ways), np.float32),
                np.arange(len(cells), dtype=np.int32),
                np.array(cells, np.int32),
            )
        )
    return Visits.of(by_day)


def anyone(visits, required="", forbidden=""):
    return Choosable(~np.isin(visits.buses, list(forbidden)), np.isin(visits.buses, list(required)))


def ids(visits, equipment):
    return "".join(visits.buses[equipment.order[: equipment.count]])


def counted(days, buses):
    sensed = sum(len(set().union(*(day.get(bus, ()) for bus in buses))) for day in days)
    return sensed / sum(len(set().union(*day.values())) for day in days)


a_day = st.dictionaries(
    st.sampled_from("abcdefg"), st.sets(st.integers(0, 11), min_size=1), min_size=1
)


@given(st.lists(a_day, min_size=1, max_size=6), st.integers(1, 4))
def test_the_share_is_a_plain_count_and_within_the_guarantee(days, budget):
    visits = visits_of(*days)
    equipment = BusBudget(budget).choose(visits, anyone(visits))
    chosen = ids(visits, equipment)
    assert len(set(chosen)) == min(budget, len(visits.buses))
    so_far = [counted(days, chosen[: n + 1]) for n in range(len(chosen))]
    assert equipment.shares[: equipment.count] == pytest.approx(so_far)
    best = max(counted(days, each) for each in combinations(visits.buses, len(chosen)))
    assert so_far[-1] >= (1 - 1 / math.e) * best
    if len(days) < 4:  # Each bus is then the one that adds the most.
        for n, share in enumerate(so_far):
            assert share == pytest.approx(max(counted(days, chosen[:n] + b) for b in visits.buses))


@given(st.lists(a_day, min_size=1, max_size=6), st.sampled_from([0.3, 0.6, 0.9, 1]))
def test_a_share_gets_the_fewest_buses_that_reach_it_on_days_held_out(days, share):
    visits = visits_of(*days)
    try:
        equipment = SensedShare(share).choose(visits, anyone(visits))
    except ImpossibleGoalError as error:
        if "Use --sense" not in str(error):
            return
        share = float(str(error).split("Use --sense ")[1].split("%")[0]) / 100
        equipment = SensedShare(share).choose(visits, anyone(visits))
    judged = equipment.shares if len(days) == 1 else equipment.unseen_shares
    assert (
        judged[equipment.count - 1] >= share - 1e-9 > max(judged[: equipment.count - 1], default=0)
    )
    assert all(judged <= equipment.shares)


def test_runs_of_consecutive_days_are_held_out():
    # The long line changes hands every few days. Dealing out single days would predict 37%.
    days = [{bus: {0} for bus in "abcde"} | {own: set(range(10))} for own in "aaabbccdde"]
    visits = visits_of(*days)
    equipment = BusBudget(1).choose(visits, anyone(visits))
    assert (equipment.shares[0], equipment.unseen_shares[0]) == pytest.approx((0.37, 0.19))


def test_where_buses_keep_their_lines_each_line_gets_one_before_any_gets_two():
    long = set(range(10))
    short = {10}
    visits = visits_of(*[{"a": long, "b": long, "c": short}] * 4)
    assert order.trust_in(visits, visits.all_days) == 1
    assert ids(visits, BusBudget(3).choose(visits, anyone(visits))) == "acb"


def test_where_buses_change_lines_a_long_line_gets_a_second_bus_before_a_short_one_its_first():
    one = set(range(20))
    other = set(range(20, 40))
    days = [{"a": one, "b": one, "c": {40}}, {"a": other, "b": other, "c": {40}}]
    days += [{"d": one | other, "c": {40}}, {"e": one | other, "c": {40}}]
    visits = visits_of(*days)
    # Only c repeats: on 12 ordered pairs of days. The 160 others' bus-days had two chances each.
    assert order.trust_in(visits, visits.all_days) == pytest.approx(math.sqrt(12 / (12 + 320)))
    assert ids(visits, BusBudget(4).choose(visits, anyone(visits))) == "adeb"


def test_a_share_that_takes_more_buses_than_the_first_try():
    visits = visits_of({f"{n:03}": {n} for n in range(300)})
    equipment = SensedShare(0.4).choose(visits, anyone(visits))
    assert (equipment.count, len(equipment.order)) == (120, 240)


def test_the_random_pick_is_the_mean_of_all_picks_with_the_required_buses():
    day = {"a": {0, 1, 2}, "b": {2, 3}, "c": {4}, "d": {0, 5}, "e": {6}}
    visits = visits_of(day)
    at_random = order.random_shares(visits, anyone(visits, required="c", forbidden="e"), 4)
    means = [np.mean([counted([day], ["c", *p]) for p in combinations("abd", n)]) for n in range(4)]
    assert at_random == pytest.approx(means, abs=0.01)
