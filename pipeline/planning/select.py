"""One set of sinks for one stored day."""

from dataclasses import replace
from datetime import date

from pipeline import progress
from pipeline.mobility import contacts
from pipeline.planning import choosing, constraints, day_range
from pipeline.planning.answers import Coverage, Selection
from pipeline.planning.day_range import DayReader
from pipeline.planning.question import Question
from pipeline.selection.traces import Traces
from pipeline.warehouse import stops as stop_store


def select(question: Question, day: date) -> Selection:
    """Return the sinks that meet a question's goal on one day."""
    home = question.home
    span = day_range.stored_days(question.home, [day])
    task = constraints.task(question, stop_store.on(home, day), span)
    reader = DayReader(home, constraints.scope(question, span), skips_flawed=False)
    (cut,) = reader.read_some(span)
    with progress.working("Choosing the sinks"):
        task = replace(task, days=[cut.reaching(task.candidates.allowed)])
        solution = question.goal.choose(task, question.method)
    every_s = home.settings.interpolate_s
    contact_s = _contact_s(cut.reaching().only(solution.mask), every_s) if every_s else None
    return Selection(
        **choosing.shared_fields(question, task, reader, solution, contact_s),
        day=day,
        traces=cut.outline.count,
        coverage=[Coverage(**row) for row in cut.coverage.to_dicts()],
        mean_delay_before_s=solution.mean_delay_before_s,
    )


def _contact_s(traces: Traces, every_s: int) -> float:
    """Return the mean length of a pass by a sink."""
    lasting = contacts.contact_times_s(
        traces.trace_of, traces.t, traces.offsets, traces.stops, every_s
    )
    # A pass is listed once per step that it lasts, which the harmonic mean undoes.
    return round(len(lasting) / float((1 / lasting).sum()), 1) if len(lasting) else 0.0
