"""One set of sinks for several days, and for the days that follow them."""

from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from datetime import date
from itertools import islice

import numpy as np
import polars as pl

from pipeline import progress
from pipeline.planning import answers, choosing, constraints, day_range
from pipeline.planning.answers import DayScore, Plan, Stop
from pipeline.planning.day_range import DayReader
from pipeline.planning.question import Question
from pipeline.selection.goals import solutions
from pipeline.selection.goals.solutions import Solution
from pipeline.selection.traces import Traces, mask_of_located
from pipeline.warehouse import datasets
from pipeline.warehouse import stops as stop_store

HOLDOUT_DAYS = 7


def plan(question: Question, span: list[date]) -> Plan:
    """Return one set for a range of days.

    Every day is read against the stops of the last, which are the ones there to build on.
    """
    stored = day_range.stored_days(question.home, span)
    installed = constraints.stop_list(question, "installed")
    question = question.for_own_radios(installed)
    home = question.home
    goal = question.goal
    kinds = question.kinds_of_day
    stops = stop_store.on(home, span[-1])
    scope = constraints.scope(question, stored)
    task = constraints.task(question, stops, stored, installed)
    reader = DayReader(home, scope, len(span) > 1 and not goal.bounds_every_delay, kinds)
    cuts = (cut.under(task.radio) for cut in reader.read_some(span, span[-1]))
    reading: AbstractContextManager[Sequence[Traces]]
    if scope.has_radio:
        reading = nullcontext(day_range.FollowedDays(cuts, task.candidates.allowed))
    else:
        reading = day_range.spilled(cut.reaching() for cut in cuts)
    with reading as days, progress.working("Choosing the sinks"):
        solution = goal.choose(replace(task, days=days), question.method)
    has_installed = "installed" in question.options
    return Plan(
        **choosing.shared_fields(question, task, reader, solution),
        first_day=span[0],
        last_day=span[-1],
        days=answers.day_scores(reader.used, solution.by_day, goal.delivery_limit_s),
        days_used=reader.used,
        days_left_out=reader.left_out,
        unseen_delivered_share=solution.unseen_share,
        estimate_note=goal.estimate_note(len(reader.used), solution.unseen_share),
        additions=_listed(stops, solution.mask & ~task.installed) if has_installed else None,
        removable=_listed(stops, solution.removable) if has_installed else None,
        holdout=_on_other_days(DayReader(home, scope, True, kinds), span, solution),
    )


def _listed(stops: pl.DataFrame, which: np.ndarray) -> list[Stop]:
    return [Stop(*row) for row in stops.filter(which).select(stop_store.FIELDS).rows()]


def _on_other_days(reader: DayReader, span: list[date], solution: Solution) -> list[DayScore]:
    """Score the set as `evaluate` would on the nearest sound days around it, later ones first."""
    home = reader.home
    figures = solution.figures
    scores = []
    others = sorted(
        datasets.FIXES.by_day(home).keys() - set(span),
        key=lambda day: (day < span[0], abs(day - span[-1])),
    )
    for cut in islice(reader.read(others), HOLDOUT_DAYS):
        edition = stop_store.on(home, reader.used[-1])
        located = stop_store.locate(solution.sinks, edition, home.settings.drift.same_place_m)
        sinks = mask_of_located(edition.height, located)
        numbers = dict(zip(solution.sinks["stop"], located.tolist(), strict=True))
        own = {
            numbers[stop]: radio for stop, radio in figures.radio.own if numbers.get(stop, -1) >= 0
        }
        traces = cut.under(cut.radio.with_own(own)).reaching(sinks)
        scores.append(solutions.day_score(traces, sinks, figures.limit_s, figures.within_s))
    return sorted(answers.day_scores(reader.used, scores, figures.within_s), key=lambda s: s.day)
