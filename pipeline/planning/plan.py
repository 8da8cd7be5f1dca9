"""One set of sinks for several days, and for the days that follow them."""

from dataclasses import dataclass, replace
from datetime import date

import numpy as np
import polars as pl

from pipeline import words
from pipeline.errors import ImpossibleGoalError
from pipeline.goals import solutions
from pipeline.goals.solutions import Solution
from pipeline.planning import answers, constraints, day_range
from pipeline.planning.answers import DayScore, Plan, Stop
from pipeline.planning.choosing import Chooser
from pipeline.planning.constraints import Constraints
from pipeline.planning.question import Question
from pipeline.readers.lists import Listing
from pipeline.selection import greedy, refine, scoring
from pipeline.selection.delivery.holdout import SIZING_FROM_DAYS
from pipeline.selection.delivery.selector import Selector
from pipeline.selection.problem import Problem, Selection
from pipeline.settings import Scenario
from pipeline.warehouse import records
from pipeline.warehouse import stops as stop_store
from pipeline.warehouse.home import Home

HOLDOUT_DAYS = 7


@dataclass(frozen=True)
class _Planned:
    solution: Solution
    removable: np.ndarray  # Installed sinks that can go, or that are moved away.
    unseen_share: float | None = None


def plan(
    question: Question,
    span: list[date],
    kinds: set[str],
    *,
    installed: Listing | None = None,
    moves: int | None = None,
    on_time: float | None = None,
) -> Plan:
    """Every day is read against the stops of the last, which are the ones there to build on."""
    home = question.home
    day_range.require_fixes(home, span)
    stops, scenario = stop_store.on(home, span[-1]), constraints.with_fleet(question, span)
    given, on_poles = Constraints.of(question, stops, span), np.zeros(stops.height, bool)
    if installed is not None:
        on_poles = constraints.listed_stops(
            home, installed, stops, at_least_one=scenario.has_delivery_goal
        )[0]
    if moves is not None and not scenario.budget:  # Moving keeps the number of gateways.
        size = {"budget": int((on_poles | given.required).sum()), "deliver": None}
        question = replace(question, scenario=scenario.model_copy(update=size))
    only_sound = scenario.has_delivery_goal and len(span) > 1
    with day_range.read(home, span, scenario, only_sound=only_sound, kinds=kinds) as found:
        chooser = Chooser(question, found.traces, stops, given)
        if scenario.has_delivery_goal:
            planned = _for_delivery(chooser, on_poles, moves)
        else:
            planned = _for_delay(chooser, on_poles, on_time)
    solution, within_s = planned.solution, scenario.delivery_limit_s
    fields = chooser.shared_fields(solution)
    if on_time is not None:
        fields["goal"] = f"an on-time share of {words.goal_percent(on_time)} on every day"
    return Plan(
        **fields,
        first_day=span[0],
        last_day=span[-1],
        days=answers.day_scores(found.used, solution.by_day, within_s),
        days_used=found.used,
        days_left_out=found.left_out,
        unseen_delivered_share=planned.unseen_share,
        estimate_note=_estimate_note(scenario, len(found.used), planned.unseen_share),
        additions=None if installed is None else _listed(stops, solution.mask & ~on_poles),
        removable=None if installed is None else _listed(stops, planned.removable),
        holdout=_on_other_days(home, span, scenario, kinds, solution),
    )


def _for_delivery(chooser: Chooser, on_poles: np.ndarray, moves: int | None) -> _Planned:
    if moves is None:
        goal = chooser.goal(on_poles)
    else:  # An installed sink on a forbidden stop is refused here too.
        chooser.goal(on_poles)
        goal = replace(chooser.goal(), movable=on_poles, moves=moves)
    selector = Selector(chooser.days, goal)
    choice = selector.choose()
    solution, kept = chooser.delivery_solution(selector, choice.sinks), choice.sinks
    if goal.share is not None and on_poles.any():
        # What the set needs beyond the goal for later days must stay as well.
        optimism = solution.figures.delivered_share - (choice.unseen_share or 1)
        must_stay = chooser.constraints.required | (kept & ~on_poles)
        kept = selector.without_needless(kept, must_stay, goal.share + max(optimism, 0))
    return _Planned(solution, on_poles & ~kept, choice.unseen_share)


def _for_delay(chooser: Chooser, on_poles: np.ndarray, share: float | None) -> _Planned:
    question, problem = chooser.question, chooser.problem(on_poles)
    selection, floor_s = _choose(question, problem, share)
    within_s, kept = question.scenario.delivery_limit_s, selection.sinks
    solution = solutions.for_delay(problem, selection, floor_s, within_s, chooser.stops)
    if on_poles.any():  # With the additions in place, which installed sinks does the goal not need?
        needed, limit_s = chooser.problem(kept & ~on_poles), solution.figures.limit_s
        kept = (
            refine.thin_to_share(needed, kept, limit_s, share)
            if share
            else greedy.prune(needed, kept, limit_s)
        )
    return _Planned(solution, on_poles & ~kept)


def _choose(question: Question, problem: Problem, share: float | None) -> tuple[Selection, int]:
    limit_s, method, limits = problem.max_delay_s, question.method, question.home.settings.exact
    if share is None or limit_s is None:
        floor_s = problem.floor_s()
        return solutions.choose(problem, method, limits), floor_s
    floor_s = replace(problem, max_delay_s=None).floor_s()
    start = problem.allowed
    if floor_s <= limit_s:
        problem.floor_s()  # A tier's limit may still be out of reach.
        start = solutions.choose(problem, method, limits).sinks
    elif (
        best := min(scoring.score(t, start, limit_s).on_time_share for t in problem.days)
    ) < share:
        raise ImpossibleGoalError(
            f"No selection delivers {share:.2%} within {limit_s:,} s on every day. "
            f"Use --on-time {int(best * 1e4) / 100}%, or a longer --max-delay."
        )
    # The share is met by a local search, which proves nothing beyond the required stops.
    sinks = refine.thin_to_share(problem, start, limit_s, share)
    bound = problem.cost(problem.required) if method == "exact" else None
    return Selection(sinks, bound, bound == problem.cost(sinks)), floor_s


def _estimate_note(scenario: Scenario, days: int, unseen_share: float | None) -> str | None:
    if not scenario.has_delivery_goal:
        return "The estimate for later days is missing: only a delivery goal makes one."
    if unseen_share is None:
        return (
            "The estimate for later days is missing: one day gives none. Expect them to get less."
        )
    if days < SIZING_FROM_DAYS:
        return (
            f"The estimate for later days is weak: it rests on {days} days, and the set is not "
            f"sized by it. Give {SIZING_FROM_DAYS} days or more."
        )
    if scenario.deliver and unseen_share < scenario.deliver:
        return (
            f"This set is not expected to deliver {words.goal_percent(scenario.deliver)} on later "
            "days."
        )
    return None


def _listed(stops: pl.DataFrame, which: np.ndarray) -> list[Stop]:
    return [Stop(*row) for row in stops.filter(which).select(stop_store.FIELDS).rows()]


def _on_other_days(
    home: Home, span: list[date], scenario: Scenario, kinds: set[str], solution: Solution
) -> list[DayScore]:
    """Score the set on the nearest sound days outside the range, later ones first."""
    others = sorted(
        records.FIXES.by_day(home).keys() - set(span),
        key=lambda day: (day < span[0], abs(day - span[-1])),
    )
    limit_s, within_s = solution.figures.limit_s, solution.figures.within_s
    with day_range.read(
        home,
        others,
        scenario,
        only_sound=True,
        kinds=kinds,
        stops_day=span[-1],
        at_most=HOLDOUT_DAYS,
    ) as found:
        scores = (
            solutions.scored(found.traces, solution.mask, limit_s, within_s)[1]
            if found.used
            else []
        )
    return sorted(answers.day_scores(found.used, scores, within_s), key=lambda score: score.day)
