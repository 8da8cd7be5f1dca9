"""A covering array: a few sets of options that together hold every pair."""

from itertools import combinations


def covering(wanted, pairs_in, names, longest=6):
    """Return sets of names whose pairs include all that are wanted.

    `wanted` maps each pair to a smallest set that holds it. `pairs_in` gives the pairs of a set,
    and none for a set that cannot be asked. Each set grows by the name that covers the most.
    """
    left = dict(wanted)
    rows = []
    while left:
        first, row = next(iter(left.items()))
        while len(row) < longest:
            grown = [(*row, name) for name in names if name not in row]
            grown = [each for each in grown if first in pairs_in(each)]
            row_with_most = max([row, *grown], key=lambda each: len(pairs_in(each) & left.keys()))
            if row_with_most == row:
                break
            row = row_with_most
        rows.append(row)
        for pair in pairs_in(row):
            left.pop(pair, None)
    return rows


def pairs(names):
    return {frozenset(pair) for pair in combinations(names, 2)}


def covering_pairs(names, can_be_asked):
    """Return sets that can be asked, and that hold every pair which can."""
    wanted = {frozenset(pair): pair for pair in combinations(names, 2) if can_be_asked(pair)}
    return covering(wanted, lambda row: pairs(row) if can_be_asked(row) else set(), names)
