"""One scenario of a run: its traces, and its selection by each method."""

from typing import Any

from pipeline import words
from pipeline.daily.run import Draft
from pipeline.selection.delay.hitting import Deadline
from pipeline.selection.goals import kinds, solutions
from pipeline.selection.goals.goal import Task


def select(draft: Draft, name: str) -> dict[str, Any]:
    """Keep a scenario's selections in the draft, and return its figures."""
    settings = draft.inputs.settings
    scenario = settings.daily_scenarios[name]
    cut = draft.contacts.cut(scenario)
    if not cut:  # One outage can fail every bus at a filter.
        return {"traces": 0, "results": {}}
    # Scenarios may run on different workers, so each takes an equal part of the day's time. The
    # comparison with the day before takes one more.
    parts = kinds.searching(settings.daily_scenarios) + 1
    traces = cut.reaching()
    chosen = kinds.of_scenario(scenario).choose_daily(
        Task.unconstrained([traces], draft.contacts.stops, cut.radio, settings.exact),
        ("greedy", "exact") if scenario.exact else ("greedy",),
        lambda: Deadline.part_of_day(settings.exact, parts),
    )
    for method, solution in chosen.by_method.items():
        for table, rows in {
            "selections": [vars(solution.figures) | cut.radio.as_keys()],
            "sinks": solution.sinks,
            "delays": solutions.delay_rows(traces, solution.mask),
        }.items():
            draft.save_rows(table, f"{name}.{method}", rows, scenario=name, method=method)
    draft.save_rows("curves", name, chosen.curve, scenario=name)
    draft.save_rows("traces", name, cut.rows, scenario=name)
    draft.save_rows("coverage", name, cut.coverage, scenario=name)
    results = {method: _in_words(each.figures) for method, each in chosen.by_method.items()}
    return {"traces": cut.arrays.count, "results": results}


def _in_words(figures: solutions.SelectionFigures) -> str:
    unproven = f", within {words.percent(figures.gap)} of the bound" if figures.gap else ""
    return (
        f"{words.counted(figures.sink_count, 'sink')} would deliver "
        f"{words.percent(figures.delivered_share)}{unproven}"
    )
