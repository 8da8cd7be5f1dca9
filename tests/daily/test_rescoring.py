"""Each chosen set is scored again in SQL before its day is published."""

from dataclasses import replace

import pytest

import pipeline
from pipeline.selection import scoring
from pipeline.selection.delivery.holdout import Choice
from pipeline.selection.delivery.selector import DeliverySelector
from pipeline.selection.goals import delay
from tests import grid
from tests.support import (
    MONDAY,
    ONLY_DELIVERY,
    attempt,
    fill,
    rows,
    settings,
)


def test_a_share_that_sql_cannot_confirm_is_not_published(home, monkeypatch):
    settings(home, ONLY_DELIVERY)
    monkeypatch.setattr(scoring.Delivery, "share_of", lambda *_: 0.999)
    assert "share confirmed" in attempt(fill(home, [MONDAY]), "run", MONDAY).error


def test_a_set_over_its_budget_is_not_published(home, monkeypatch):
    settings(
        home, ONLY_DELIVERY + "[scenarios.delivery]\nbudget = 2\nwithin_s = 900\nexact = false"
    )
    monkeypatch.setattr(DeliverySelector, "choose", lambda self: Choice(self.problem.allowed, None))
    assert "goal met" in attempt(fill(home, [MONDAY]), "run", MONDAY).error


def test_a_selection_that_sql_cannot_confirm_is_not_published(home, monkeypatch):
    honest = delay.select

    def careless(*arguments):
        chosen = honest(*arguments)
        return replace(chosen, sinks=chosen.sinks & (chosen.sinks.cumsum() % 2 == 0))

    monkeypatch.setattr(delay, "select", careless)
    assert "goal met" in attempt(fill(home, [MONDAY]), "run", MONDAY).error
    assert rows(home, "FROM selections") == []


@pytest.mark.parametrize("ends", ["flush", "pinned"])
def test_sql_confirms_a_delay_scenario_for_one_line_of_buses_that_change_lines(home, ends):
    settings(home, f"[scenarios.one]\nlines = ['A']\nends = '{ends}'\n" + ONLY_DELIVERY)
    pipeline.import_stops(grid.STOPS, home)
    grid.import_days(home, [MONDAY])
    stored = pipeline.run(MONDAY, home=home).selections.filter(scenario="one", method="exact")
    asked = pipeline.select(MONDAY, home, lines=["A"], ends=ends, method="exact")
    whole = pipeline.select(MONDAY, home, buses=["b0", "b2", "b3"], ends=ends, method="exact")
    assert stored["sink_count"].item() == asked.sink_count < whole.sink_count
