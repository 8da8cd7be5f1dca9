"""The score of a given set of sinks, on a day or a range."""

from collections.abc import Iterator
from datetime import date

import numpy as np
import polars as pl

from pipeline.config.value_types import Listing
from pipeline.planning import answers, constraints, day_range, worse_radios
from pipeline.planning.answers import Evaluation
from pipeline.planning.day_range import DayReader
from pipeline.planning.question import Question
from pipeline.planning.stop_lists import PlacedSinks, StopList
from pipeline.selection import sizing
from pipeline.selection.goals import solutions
from pipeline.selection.traces import Traces
from pipeline.sources.files import lists
from pipeline.warehouse import stops as stop_store
from pipeline.warehouse.editions import edition_on


def evaluate(question: Question, span: list[date], listing: Listing) -> Evaluation:
    """Return the score of a list of sinks. Each day is scored on its own edition of the stops."""
    stored = day_range.stored_days(question.home, span)
    listed = StopList(question.home, listing, may_be_empty=True)
    question = question.for_own_radios(listed)
    home = question.home
    goal = question.goal
    scope = constraints.scope(question, stored)
    reader = DayReader(home, scope, len(span) > 1, question.kinds_of_day)
    a_day_of = {edition_on(home, day): day for day in stored}
    editions = [stop_store.on(home, day) for day in a_day_of.values()]
    located = listed.find(editions)
    sinks = _as_last_seen(editions, located)
    gateways = [
        question.placed(listed, stops, edition)
        for edition, stops in zip(editions, located, strict=True)
    ]

    def gateways_on(day: date) -> PlacedSinks:
        return gateways[list(a_day_of).index(edition_on(home, day))]

    def days() -> Iterator[tuple[Traces, np.ndarray]]:
        for cut in reader.read_some(span):
            own = gateways_on(reader.used[-1])
            yield cut.under(own.radio).reaching(own.sinks), own.sinks

    limit_s = vars(goal)["max_delay_s"]
    within_s = goal.delivery_limit_s
    figures, by_day = solutions.scored(days(), sinks.height, limit_s, within_s, gateways[-1].radio)
    return Evaluation(
        **vars(figures),
        **reader.what_counts(),
        **worse_radios.fields(reader, gateways_on, within_s),
        sinks=sinks,
        model=question.scope.model,
        worst_lines=answers.worst_lines(by_day),
        sizing=sizing.needs(home.settings.sizing, figures.max_delay_s),
        origin=home.origin,
        lines=answers.every_line(by_day),
        day=span[0],
        first_day=span[0],
        last_day=span[-1],
        days=answers.day_scores(reader.used, by_day, within_s),
        days_used=reader.used,
        days_left_out=reader.left_out,
        unknown_stops=listed.rows[lists.AS_WRITTEN].filter(np.max(located, axis=0) < 0).to_list(),
    )


def _as_last_seen(editions: list[pl.DataFrame], located: list[np.ndarray]) -> pl.DataFrame:
    """Return each listed stop once, as the last edition that has it describes it."""
    rows = pl.concat(
        edition[own[own >= 0]].with_columns(listed=np.flatnonzero(own >= 0))
        for edition, own in zip(editions, located, strict=True)
    )
    last_seen = rows.unique("listed", keep="last", maintain_order=True).select(stop_store.FIELDS)
    return last_seen.unique().sort("stop_id", "lat", "lon")
