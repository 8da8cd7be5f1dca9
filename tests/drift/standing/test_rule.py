"""The rule for lasting drift, on histories written as each line's late per cent by day."""

from collections import Counter
from dataclasses import replace
from datetime import timedelta

import pytest

from pipeline.config.settings import Drift
from pipeline.drift.standing import rule
from pipeline.drift.standing.usual import ScoredDay
from pipeline.selection.scoring import Delivery
from tests.support import MONDAY

WEEK = [1] * 7


def judged(hours=100, sets=(), planned=False, rerun=(), usual_days=7, rerun_adds=0, **lines):
    """`rest` is the rest of the city, a hundred times as large. None is a day without service.

    `sets` are the days on which another set is installed, and `rerun` those run in another way.
    Scored in that way, an earlier day has `rerun_adds` points more late; None if it cannot be.
    """
    count = max(map(len, lines.values()))
    lines.setdefault("rest", [1] * count)
    history = []
    for n in range(count):
        running = {line: late[n] for line, late in lines.items() if late[n] is not None}
        gathered = Counter(
            {line: round(3600 * hours * (100 if line == "rest" else 1)) for line in running}
        )
        late = Counter({line: round(gathered[line] * running[line] / 100) for line in running})
        since = max(first for first in (0, *sets) if first <= n)
        history.append(
            ScoredDay(
                MONDAY + timedelta(n),
                MONDAY + timedelta(since),
                Delivery(gathered, late),
                is_planned=planned and since == 0,
                sink_ids=frozenset([str(since)]),
                way_of_running=str(n in rerun),
            )
        )

    def rescore(day, way):
        if rerun_adds is None:
            return None
        gathered = day.delivery.gathered_s
        more = Counter({line: seconds * rerun_adds / 100 for line, seconds in gathered.items()})
        delivery = Delivery(gathered, day.delivery.late_s + more)
        return replace(day, delivery=delivery, way_of_running=way)

    return rule.judge(history, Drift(usual_days=usual_days), rescore)


@pytest.mark.parametrize(("late_along_legs", "count"), [(1, 0), (40, 1), (None, 1)])
def test_a_line_is_behind_only_if_it_also_is_along_its_legs(late_along_legs, count):
    def scored(n, late):
        day = MONDAY + timedelta(n)
        return ScoredDay(day, MONDAY, Delivery(Counter(a=360_000), Counter(a=3600 * late)))

    def along_legs(day):
        n = (day.day - MONDAY).days
        return late_along_legs and scored(n, late_along_legs if n >= 2 else 1)

    history = [scored(n, late) for n, late in enumerate([5, 5, 40, 40])]
    judgement = rule.judge(history, Drift(usual_days=2), lambda day, way: None, along_legs)
    assert len(judgement.events) == count


def events(**history):
    return [
        (
            each.line,
            *(day and (day - MONDAY).days for day in (each.started, each.confirmed, each.ended)),
        )
        for each in judged(**history).events
    ]


def test_two_days_behind_begin_an_event_and_two_days_well_end_it():
    assert events(a=[*WEEK, 30, 1, 30, 1]) == []
    assert events(a=[*WEEK, 30, 30, 1, 30]) == [("a", 7, 8, None)]
    assert events(a=[*WEEK, 30, 30, 1, 1]) == [("a", 7, 8, 10)]
    assert events(a=[*WEEK, 30, 30, 1, 30, 1]) == [("a", 7, 8, None)]


def test_only_a_lines_own_days_count():
    assert events(a=[*WEEK, 30, None, None, 30]) == [("a", 7, 10, None)]
    assert events(a=[*WEEK, 30, 30] + [None] * 14) == [("a", 7, 8, 22)]


def test_a_small_rise_or_a_little_data_is_not_behind():
    assert events(a=[*WEEK, 10.9, 10.9]) == []
    assert events(a=[*WEEK, 30, 30], hours=3) == []
    assert events(a=[*WEEK, 90, 90], hours=1.9) == []
    assert events(a=[20] * 7 + [29, 29]) == []


def test_nothing_is_judged_in_the_first_week_and_a_new_lines_usual_is_zero():
    assert events(a=[1, 1, 1, 1, 90, 90, 90]) == []
    assert events(a=[None] * 7 + [10.5, 10.5]) == [("a", 7, 8, None)]


def test_a_new_set_ends_nothing_by_itself_and_is_judged_by_the_old_usual():
    assert events(a=WEEK + [30] * 20, sets=[10]) == [("a", 7, 8, None)]
    assert events(a=WEEK + [1] * 3 + [30] * 2, sets=[10]) == [("a", 10, 11, None)]
    assert events(a=WEEK + [9] * 7 + [18] * 3, sets=[7]) == []


def test_a_slow_rise_of_the_whole_city_is_one_event_which_ends_after_a_good_week():
    slowing = WEEK + [1 + 0.1 * n for n in range(30)]
    assert [(line, ended) for line, _, _, ended in events(rest=slowing)] == [(None, None)]
    assert [ended for *_, ended in events(rest=slowing + [1] * 10)] == [len(slowing) + 6]


def test_the_city_has_no_event_while_its_lines_explain_the_rise():
    assert events(rest=WEEK + [40] * 9) == [("rest", 7, 8, None)]


def test_a_line_that_stops_and_returns_is_noted_and_is_no_event():
    judgement = judged(a=WEEK + [None] * 8 + [1], b=[None] * 15 + [1])
    assert judgement.events == []
    assert [(each.line, each.note) for each in judgement.line_scores if each.note] == [
        ("a", "stopped"),
        ("a", "returned"),
        ("b", "new"),
    ]


def test_no_event_opens_by_a_planned_sets_usual_and_an_open_one_keeps_it():
    pilot = {"planned": True, "sets": [9]}
    assert events(a=[*WEEK, 1, 1] + [30] * 10, rest=[*WEEK, 1, 1] + [5] * 10, **pilot) == []
    assert events(a=[*WEEK, 1, 30] + [30] * 10, **pilot) == []
    assert events(a=[*WEEK, 1, 1] + [30] * 7 + [50, 50], **pilot) == [("a", 16, 17, None)]
    assert events(a=[*WEEK, 30, 30, 30, 30], **pilot) == [("a", 7, 8, None)]
    assert events(a=[*WEEK, 30, 30, 1, 1], **pilot) == [("a", 7, 8, 10)]


def test_days_run_in_another_way_are_judged_by_the_usual_scored_in_that_way():
    later = {"rerun": range(7, 30)}
    assert events(a=WEEK + [30] * 9, rest=WEEK + [30] * 9, rerun_adds=29, **later) == []
    assert events(a=WEEK + [50] * 2, rest=WEEK + [30] * 2, rerun_adds=29, **later) == [
        ("a", 7, 8, None)
    ]
    assert events(a=WEEK + [30] * 20, rerun=range(9, 30)) == [("a", 7, 8, None)]


def test_only_a_recovery_is_called_one():
    def outcomes(**history):
        return [event.outcome for event in judged(**history).events]

    assert outcomes(a=[*WEEK, 30, 30]) == [None]
    assert outcomes(a=[*WEEK, 30, 30, 1, 1]) == ["recovered"]
    assert outcomes(a=[*WEEK, 30, 30] + [None] * 14) == ["line gone"]
    assert outcomes(a=WEEK + [30] * 16, rerun=range(9, 30), rerun_adds=None) == ["cannot be judged"]
    assert outcomes(rest=WEEK + [9] + [1] * 7) == ["recovered"]


def of_a_pilot(*days):
    """Each day has, by line: the pilot's hours, its late per cent, and the whole fleet's."""
    history = []
    for n, lines in enumerate(days):
        own = Delivery(Counter(), Counter())
        fleet = Delivery(Counter(), Counter())
        for line, (hours, late, fleet_late) in lines.items():
            fleet.gathered_s[line] = 360_000
            fleet.late_s[line] = 3600 * fleet_late
            own.gathered_s.update({line: 3600 * hours} if hours else {})
            own.late_s.update({line: 36 * hours * late})
        history.append(ScoredDay(MONDAY + timedelta(n), MONDAY, own, fleet=fleet))
    judgement = rule.judge(history, Drift(), lambda day, way: None)
    return [(each.line, each.has_moved_buses, each.outcome) for each in judgement.events]


def test_a_pilot_is_behind_only_if_the_fleet_bears_it_out():
    usual = [{"a": (10, 1, 5), "b": (0, 0, 60)}] * 7
    assert of_a_pilot(*usual, *[{"a": (10, 40, 5)}] * 9) == []
    assert of_a_pilot(*usual, *[{"a": (10, 40, 40)}] * 9) == [("a", False, None)]
    assert of_a_pilot(*usual, *[{"a": (10, 5, 9)}] * 9) == [(None, False, None)]


def test_a_pilot_whose_buses_move_to_a_poor_line_is_behind_for_that_reason():
    usual = [{"a": (10, 5, 5), "b": (0, 0, 60)}] * 7
    moved = [{"a": (5, 5, 5), "b": (5, 60, 60)}] * 7
    assert of_a_pilot(*usual, *moved) == [(None, True, None)]


def test_a_line_that_only_the_pilot_has_left_is_not_gone():
    usual = [{"a": (10, 1, 1), "b": (10, 1, 1)}] * 7
    behind = [{"a": (10, 40, 40), "b": (10, 1, 1)}] * 2
    left = [{"a": (0, 0, 40), "b": (10, 1, 1)}] * 14
    assert of_a_pilot(*usual, *behind, *left) == [("a", False, "cannot be judged")]


def test_days_under_the_plan_are_no_part_of_an_installed_sets_week():
    history = {"rest": [1, 1, 9, 1, 1, 1, 1], "usual_days": 2, "sets": [4]}
    assert events(**history) == [(None, 2, 6, None)]
    assert events(**history, planned=True) == []


def test_odd_days_of_a_line_add_up_for_the_city():
    assert events(rest=[*WEEK, 13, 1]) == [(None, 7, 7, None)]


def test_a_good_week_ends_the_citys_event_though_single_days_are_late():
    assert events(rest=WEEK + [9] + [1, 1, 2.5] * 6) == [(None, 7, 7, 20)]
