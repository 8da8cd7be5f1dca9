"""One scenario of a run: its traces, and its selection by each method."""

from collections.abc import Iterator

from pipeline import words
from pipeline.daily.figures import ScenarioFigures
from pipeline.daily.run import Run
from pipeline.goals import solutions
from pipeline.goals.solutions import Solution
from pipeline.selection import greedy
from pipeline.selection.delivery.goal import Goal
from pipeline.selection.delivery.selector import Selector
from pipeline.selection.hitting import Deadline
from pipeline.selection.problem import Problem
from pipeline.selection.traces import Traces
from pipeline.settings import Scenario


def select(run: Run, name: str) -> ScenarioFigures:
    scenario = run.home.settings.daily_scenarios[name]
    cut = run.contacts.cut(scenario)
    solve = _for_delivery if scenario.has_delivery_goal else _for_delay
    results = {}
    for method, solution in solve(run, name, scenario, cut.arrays):
        for table, rows in {
            "selections": [vars(solution.figures)],
            "sinks": solution.sinks,
            "delays": solutions.delay_rows(cut.arrays, solution.mask),
        }.items():
            run.keep(table, f"{name}.{method}", rows, scenario=name, method=method)
        results[method] = _in_words(solution.figures)
    run.keep("traces", name, cut.rows, scenario=name)
    run.keep("coverage", name, cut.coverage, scenario=name)
    return ScenarioFigures(cut.arrays.count, results)


def _for_delay(
    run: Run, name: str, scenario: Scenario, traces: Traces
) -> Iterator[tuple[str, Solution]]:
    settings = run.home.settings
    problem = Problem.of(
        [traces], scenario.ends, max_delay_s=scenario.max_delay_s, budget=scenario.budget
    )
    floor_s, curve = problem.floor_s(), greedy.curve(problem)
    run.keep("curves", name, solutions.curve_rows(curve), scenario=name)
    # Scenarios may run on different workers, so each takes an equal part of the day's time. The
    # comparison with the day before takes one more.
    searching = sum(s.exact and not s.has_delivery_goal for s in settings.daily_scenarios.values())
    for method in ("greedy", "exact") if scenario.exact else ("greedy",):
        deadline = Deadline.part_of_day(settings.exact, searching + 1)
        chosen = solutions.choose(problem, method, settings.exact, curve, deadline)
        within_s = scenario.delivery_limit_s
        yield method, solutions.for_delay(problem, chosen, floor_s, within_s, run.contacts.stops)


def _for_delivery(
    run: Run, name: str, scenario: Scenario, traces: Traces
) -> Iterator[tuple[str, Solution]]:
    selector = Selector([traces], Goal.of(scenario, traces.stop_count))
    solution = solutions.for_delivery(selector, selector.choose().sinks, run.contacts.stops)
    run.keep("curves", name, solution.curve, scenario=name)
    yield "greedy", solution
    if scenario.exact:
        yield "exact", solutions.with_bound(solution, selector)


def _in_words(figures: solutions.SelectionFigures) -> str:
    unproven = f", within {words.percent(figures.gap)} of the bound" if figures.gap else ""
    return (
        f"{words.counted(figures.sink_count, 'sink')} deliver "
        f"{words.percent(figures.delivered_share)}{unproven}"
    )
