"""The score of a given set of sinks, on a day or a range."""

from datetime import date

from pipeline.goals import solutions
from pipeline.planning import answers, constraints, day_range
from pipeline.planning.answers import Evaluation
from pipeline.planning.question import Question
from pipeline.readers.lists import Listing
from pipeline.selection import sizing
from pipeline.warehouse import stops as stop_store


def evaluate(question: Question, span: list[date], listing: Listing, kinds: set[str]) -> Evaluation:
    home = question.home
    day_range.require_fixes(home, span)
    stops, scenario = stop_store.on(home, span[-1]), constraints.with_fleet(question, span)
    sinks, unknown = constraints.listed_stops(home, listing, stops)
    within_s = scenario.delivery_limit_s
    with day_range.read(home, span, scenario, only_sound=len(span) > 1, kinds=kinds) as found:
        figures, by_day = solutions.scored(
            found.traces, sinks, scenario.max_delay_s or within_s, within_s
        )
    return Evaluation(
        **vars(figures),
        sinks=stops.filter(sinks).select(stop_store.FIELDS),
        model=scenario.model,
        worst_lines=answers.worst_lines(by_day),
        sizing=sizing.needs(home.settings.sizing, figures.max_delay_s),
        simulated=home.simulated,
        day=span[0],
        first_day=span[0],
        last_day=span[-1],
        days=answers.day_scores(found.used, by_day, within_s),
        days_used=found.used,
        days_left_out=found.left_out,
        unknown_stops=unknown,
    )
