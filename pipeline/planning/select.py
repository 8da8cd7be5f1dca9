"""One set of sinks for one stored day."""

from dataclasses import replace
from datetime import date

from pipeline.goals import solutions
from pipeline.mobility import contacts
from pipeline.planning import constraints, day_range
from pipeline.planning.answers import Coverage, Selection
from pipeline.planning.choosing import Chooser
from pipeline.planning.constraints import Constraints
from pipeline.planning.question import Question
from pipeline.selection import refine, scoring
from pipeline.selection.delivery.selector import Selector
from pipeline.selection.traces import Traces
from pipeline.warehouse import stops as stop_store


def select(question: Question, day: date, *, lower_mean: bool = False) -> Selection:
    home, scenario, before_s = question.home, question.scenario, None
    day_range.require_fixes(home, [day])
    stops = stop_store.on(home, day)
    given = Constraints.of(question, stops, [day])
    cut = day_range.traces_of(
        home, day, constraints.with_fleet(question, [day]), day, only_sound=False
    )
    chooser = Chooser(question, [cut.arrays], stops, given)
    if scenario.has_delivery_goal:
        selector = Selector(chooser.days, chooser.goal())
        solution = chooser.delivery_solution(selector, selector.choose().sinks)
    else:
        problem = chooser.problem()
        floor_s = problem.floor_s()
        chosen = solutions.choose(problem, question.method, home.settings.exact)
        if lower_mean:
            before_s = scoring.score(cut.arrays, chosen.sinks, 1).mean_delay_s
            chosen = replace(chosen, sinks=refine.lower_mean_delay(problem, chosen.sinks))
        solution = solutions.for_delay(problem, chosen, floor_s, scenario.delivery_limit_s, stops)
    every_s = home.settings.interpolate_s
    contact_s = _contact_s(cut.arrays.only(solution.mask), every_s) if every_s else None
    return Selection(
        **chooser.shared_fields(solution, contact_s),
        day=day,
        traces=cut.arrays.count,
        coverage=[Coverage(**row) for row in cut.coverage.to_dicts()],
        mean_delay_before_s=before_s,
    )


def _contact_s(traces: Traces, every_s: int) -> float:
    """Return the mean length of a pass by a sink."""
    lasting = contacts.contact_times_s(
        traces.trace_of, traces.t, traces.offsets, traces.stops, every_s
    )
    # A pass is listed once per step that it lasts, which the harmonic mean undoes.
    return round(len(lasting) / float((1 / lasting).sum()), 1) if len(lasting) else 0.0
