"""Sizing a set for days that it has not seen, by holding some of its days out.

A set does better on the days that it was chosen on than on later ones. So the days are dealt into
folds. A set is chosen without each fold and scored on it, and those scores together are the
estimate for later days. The set grows until that estimate reaches the goal.
"""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace

import numpy as np

from pipeline import progress
from pipeline.selection.delivery.cover import Cover, cover_of
from pipeline.selection.delivery.layout import Layout
from pipeline.selection.delivery.problem import DeliveryProblem
from pipeline.selection.delivery.search import Search

MAX_FOLDS = 5
FOLDS_AT_ONCE = 3
SIZING_FROM_DAYS = 4
MAX_RAISES = 8


@dataclass(frozen=True)
class Choice:
    sinks: np.ndarray
    unseen_share: float | None  # The estimate for later days; one day gives none.


def choose(layout: Layout, problem: DeliveryProblem) -> Choice:
    """Return a set for the problem. From four days on, its share is meant for unseen days."""
    days = len(layout.gathered_s)
    whole = cover_of(layout)
    sinks = Search(whole, problem).run()
    if days == 1 or problem.is_over_budget(sinks):
        return Choice(sinks, None)
    fold_of = np.arange(days) % min(days, MAX_FOLDS)
    folds = [cover_of(layout, held_out=fold_of == fold) for fold in np.unique(fold_of)]
    if problem.share is None or days < SIZING_FROM_DAYS:
        return Choice(sinks, _refit(folds, problem, sinks))
    if problem.has_costs or problem.each_line:
        return _by_raising_the_share(whole, folds, problem, problem.share)
    return _by_count(whole, folds, problem, problem.share)


def _by_count(whole: Cover, folds: list[Cover], problem: DeliveryProblem, share: float) -> Choice:
    """Take the smallest number of sinks that delivers the share on the folds held out."""
    count = int(whole.sinks.sum())
    while True:
        unseen = _refit(folds, replace(problem, share=None, budget=count), whole.sinks)
        no_stop_wins = all(fold.sinks.sum() < count for fold in folds)
        if unseen >= share or no_stop_wins:
            break
        count += 1
    return Choice(Search(whole, replace(problem, share=None, budget=count)).run(), unseen)


def _by_raising_the_share(
    whole: Cover, folds: list[Cover], problem: DeliveryProblem, share: float
) -> Choice:
    """Ask for a higher share on the known days, until the days held out reach the goal.

    This is for costs and floors, under which the number of sinks says little.
    """
    asked = share
    for _ in range(MAX_RAISES):
        problem = replace(problem, share=asked)
        unseen = _refit(folds, problem, whole.sinks)
        if unseen >= share or asked == 1:
            break
        asked = min(1, asked + (share - unseen) + (1 - share) / 50)
    return Choice(Search(whole, problem).run(), unseen)


def _refit(folds: list[Cover], problem: DeliveryProblem, from_all_days: np.ndarray) -> float:
    """Choose without each fold, and return the share that this delivers on the folds together."""

    def refit(fold: Cover) -> None:
        if problem.is_over_budget(Search(fold, problem).run()):
            fold.become(from_all_days)  # It is the one set known to keep the floors.

    with ThreadPoolExecutor(FOLDS_AT_ONCE) as threads:
        list(progress.counted(threads.map(refit, folds), "Trying days held out", len(folds)))
    delivered_s = sum(float(fold.delivered_s[~fold.trained].sum()) for fold in folds)
    return delivered_s / max(int(folds[0].layout.gathered_s.sum()), 1)
