"""The rolling search: each of its changes against trying every change on small random windows."""

from itertools import product

import numpy as np
import pytest

from pipeline.radio import Radio
from pipeline.selection import scoring
from pipeline.selection.delivery import rolling
from pipeline.selection.delivery.layout import Layout
from pipeline.selection.delivery.rolling import RollingGoal, RollingSearch, WindowDay
from pipeline.selection.traces import Passes, from_paths, mask

STOPS = 7
WITHIN_S = 12
TINY = 1e-3


def random_day(rng, has_radio):
    busy = rng.dirichlet(np.ones(STOPS))
    paths = [
        {int(t): [rng.choice(STOPS, p=busy)] for t in rng.choice(90, 12, replace=False)}
        for _ in range(3)
    ]
    traces = from_paths(STOPS, paths)
    if not has_radio:
        return traces
    distances_m = rng.uniform(0, 300, len(traces.stops)).astype(np.float32)
    radio = Radio(range_m=(100, 300), uptime=0.9, along_legs=True)
    return Passes(**traces.as_keywords(), distances_m=distances_m, radio=radio)


def window_of(days):
    return [WindowDay(Layout.of(day, WITHIN_S, np.ones(STOPS, bool))) for day in days]


class BruteForce:
    """The rule, by scoring every set that is one change away."""

    def __init__(self, days, goal, price):
        self.days = days
        self.goal = goal
        self.gathered_s = np.array([day.seconds.sum() for day in days])
        self.price_s = price * self.gathered_s.sum()

    def delivered_s(self, sinks):
        chosen = mask(STOPS, sorted(sinks))
        shares = [scoring.delivery(day, chosen, WITHIN_S).share_of() for day in self.days]
        return self.gathered_s * shares

    def won_s(self, sinks, source, target):
        changed = (sinks - {source}) | ({target} - {None})
        return self.delivered_s(changed) - self.delivered_s(sinks)

    def allowed_next(self, sinks):
        """Return the changes that the rule may make next. There are several only in a tie."""
        others = set(range(STOPS)) - sinks
        delivered_s = self.delivered_s(sinks)

        def best(changes, at_least_s):
            won_s = {each: self.won_s(sinks, *each) for each in changes}
            lasting_s = {each: won.sum() - won.max() for each, won in won_s.items()}
            bar_s = max(max(lasting_s.values(), default=0) - TINY, at_least_s, TINY)
            return {each for each in lasting_s if lasting_s[each] >= bar_s}

        moves = best(product(sinks, others), self.price_s)
        additions = best(product([None], others), self.price_s / 4)
        if self.goal.budget is not None:
            return moves or (additions if len(sinks) < self.goal.budget else set())
        better = np.argsort(delivered_s / self.gathered_s, kind="stable")[1:]
        misses = delivered_s[better].sum() < self.goal.share * self.gathered_s[better].sum()
        spare_s = delivered_s.sum() - self.goal.share * self.gathered_s.sum()
        losses_s = {sink: -self.won_s(sinks, sink, None).sum() for sink in sinks}
        least_s = min(losses_s.values(), default=0)
        removals = {
            (sink, None)
            for sink, loss_s in losses_s.items()
            if loss_s < self.price_s / 4 and loss_s <= min(spare_s, least_s + TINY)
        }
        return moves or (additions if misses else set()) or removals


@pytest.mark.parametrize("has_radio", [False, True])
@pytest.mark.parametrize("has_budget", [False, True])
def test_every_change_is_the_one_that_brute_force_finds(has_radio, has_budget):
    kinds = set()
    for seed in range(60):
        rng = np.random.default_rng(seed)
        days = [random_day(rng, has_radio) for _ in range(rng.integers(2, 6))]
        sinks = set(rng.choice(STOPS, rng.integers(1, 6), replace=False).tolist())
        goal = RollingGoal(budget=5) if has_budget else RollingGoal(share=rng.uniform(0.2, 0.7))
        price = rng.choice([0, rng.uniform(0, 0.05), rng.uniform(0, 0.4)])
        brute = BruteForce(days, goal, price)
        search = RollingSearch(window_of(days), mask(STOPS, sorted(sinks)), goal, price)
        for change in search.changes():
            made = change.source, change.target
            assert made in brute.allowed_next(sinks)
            assert change.won_s.total() == pytest.approx(brute.won_s(sinks, *made).sum(), abs=TINY)
            sinks = (sinks - {change.source}) | ({change.target} - {None})
            kinds.add((change.source is None, change.target is None))
        assert brute.allowed_next(sinks) == set()
        assert set(np.flatnonzero(search.sinks)) == sinks
    assert len(kinds) == (2 if has_budget else 3)


def day_past(stop):
    """A bus that passes one stop every 10 s, so that only a sink there delivers its data."""
    return from_paths(STOPS, [{t: [stop] for t in range(0, 101, 10)}])


@pytest.mark.parametrize(("odd_days", "moves"), [(1, []), (2, [(1, 2)])])
def test_one_odd_day_changes_nothing_and_two_do(odd_days, moves):
    days = [day_past(0)] * (7 - odd_days) + [day_past(2)] * odd_days
    search = RollingSearch(window_of(days), mask(STOPS, [0, 1]), RollingGoal(budget=2), 0.1)
    assert [(each.source, each.target) for each in search.changes()] == moves


@pytest.mark.parametrize(("busy_days", "price"), [(199, 0.005), (3, 0.01)])
def test_the_price_is_what_the_weakest_sink_alone_delivers_up_to_a_point(busy_days, price):
    window = window_of([day_past(0)] * busy_days + [day_past(1)])
    assert rolling.price_of(window, mask(STOPS, [0, 1])) == price


@pytest.mark.parametrize(("each_line", "ends_with"), [(None, {0}), (0.9, {0, 1})])
@pytest.mark.parametrize("begins_with", [[0], [0, 1]])
def test_a_floor_keeps_or_brings_a_sink_that_the_share_does_not_need(
    monkeypatch, each_line, ends_with, begins_with
):
    """Line A has nine buses that pass stop 0, and line B has one that passes stop 1."""
    monkeypatch.setattr(rolling, "FLOOR_FROM_S", 1)
    day = from_paths(STOPS, [{t: [bus // 9] for t in range(0, 101, 10)} for bus in range(10)])
    lines = day.lines.of(np.arange(10), np.zeros(10, int), np.array(list("AAAAAAAAAB")))
    days = [type(day)(**day.as_keywords() | {"lines": lines})] * 3
    price = 0.5 if len(begins_with) == 2 else 0.1
    goal = RollingGoal(share=0.8, each_line=each_line)
    search = RollingSearch(window_of(days), mask(STOPS, begins_with), goal, price)
    list(search.changes())
    assert set(np.flatnonzero(search.sinks)) == ends_with
