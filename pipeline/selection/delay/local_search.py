"""A cheap hitting set, found quickly and without proof, by a local search that weighs its rows.

Each step takes an unhit row at random, and adds its column that hits the most weight for its cost.
Then it drops the columns that lose the least, until the set is cheaper than the best so far. A row
that stays unhit gains weight, which draws the search out of a dead end.
"""

import numpy as np
from numba import njit

from pipeline.selection.traces import inverted

SEED = 2017


def improve(
    offsets: np.ndarray,
    columns: np.ndarray,
    costs: np.ndarray,
    start: np.ndarray,
    enough: float,
    patience: int,
    attempt: int = 0,
) -> np.ndarray:
    """Return a mask of columns that hits every row. Row r is columns[offsets[r]:offsets[r + 1]].

    The search ends at a cost of `enough`, or after `patience` steps that found nothing cheaper.
    Each `attempt` draws other random numbers, and always the same ones.
    """
    first, rows = inverted(offsets, columns, len(costs))
    return _search((offsets, columns, first, rows), costs, start, enough, patience, SEED + attempt)


# Per row: the chosen columns in it, their sum (which names a lone one), its weight, and its place
# among the unhit rows. Per column: the weight that it would win or lose, when it last changed,
# and whether a neighbour has changed since it was dropped.
HITS, SUM, WEIGHT, PLACE = range(4)
SCORE, CHANGED, MAY_RETURN, CHOSEN = range(4)


@njit(cache=True, nogil=True)
def _search(
    matrix: tuple, costs: np.ndarray, start: np.ndarray, enough: float, patience: int, seed: int
) -> np.ndarray:
    offsets, columns, first, _ = matrix
    by_row = np.zeros((len(offsets) - 1, 4), np.int64)
    by_column = np.zeros((len(costs), 4), np.int64)
    unhit = [row for row in range(len(by_row))]  # noqa: C416
    chosen = [0][:0]
    for row in unhit:
        by_row[row, WEIGHT] = 1
        by_row[row, PLACE] = row
    per_cost = np.empty(len(costs))
    cost = 0.0
    for column in range(len(costs)):
        by_column[column, SCORE] = first[column + 1] - first[column]
        by_column[column, MAY_RETURN] = 1
        per_cost[column] = 1 / max(costs[column], 1e-9)
    for column in range(len(costs)):
        if start[column]:
            _toggle(column, matrix, by_row, by_column, unhit)
            chosen.append(column)
            cost += costs[column]
    best = start
    best_cost = np.inf
    step = 0
    last_gain = 0
    newest = -1
    random = seed
    while best_cost == np.inf or (best_cost > enough and step - last_gain < patience):
        step += 1
        if unhit:
            random = (random * 48271) % 2147483647
            row = unhit[random % len(unhit)]
            newest = columns[offsets[row]]
            most = (-1.0, 0)
            for column in columns[offsets[row] : offsets[row + 1]]:
                worth = (by_column[column, SCORE] * per_cost[column], -by_column[column, CHANGED])
                if by_column[column, MAY_RETURN] and worth > most:
                    newest = column
                    most = worth
            _toggle(np.int64(newest), matrix, by_row, by_column, unhit)
            chosen.append(newest)
            by_column[newest, CHANGED] = step
            cost = cost + costs[newest]
        while chosen:  # Drop what is needless, and then until the set is cheaper than the best.
            at = 0
            least = (np.inf, 0)
            for n, column in enumerate(chosen):
                worth = (by_column[column, SCORE] * per_cost[column], by_column[column, CHANGED])
                if column != newest and worth < least:
                    at = n
                    least = worth
            if least[0] > 0 and cost < best_cost * (1 - 1e-13) - 1e-7:
                if unhit:
                    break
                best = by_column[:, CHOSEN] > 0
                best_cost = cost
                last_gain = step
            dropped = chosen[at]
            chosen[at] = chosen[-1]
            chosen.pop()
            _toggle(dropped, matrix, by_row, by_column, unhit)
            by_column[dropped, CHANGED] = step
            cost = cost - costs[dropped]
        for row in unhit:
            by_row[row, WEIGHT] += 1
            for column in columns[offsets[row] : offsets[row + 1]]:
                by_column[column, SCORE] += 1
    return best


@njit(cache=True, nogil=True)
def _toggle(
    column: int, matrix: tuple, by_row: np.ndarray, by_column: np.ndarray, unhit: list[int]
) -> None:
    """Choose a column or drop it. What it would have won is then what it would lose, and back."""
    offsets, columns, first, rows = matrix
    step = 1 - 2 * by_column[column, CHOSEN]
    by_column[column, CHOSEN] += step
    for row in rows[first[column] : first[column + 1]]:
        others = by_row[row, HITS] - (step < 0)
        other = by_row[row, SUM] - column * (step < 0)
        by_row[row, HITS] += step
        by_row[row, SUM] += step * column
        if others == 1:
            by_column[other, SCORE] -= step * by_row[row, WEIGHT]
        elif others == 0:
            for neighbour in columns[offsets[row] : offsets[row + 1]]:
                if neighbour != column:
                    by_column[neighbour, SCORE] -= step * by_row[row, WEIGHT]
                    by_column[neighbour, MAY_RETURN] = 1
            if step < 0:
                by_row[row, PLACE] = len(unhit)
                unhit.append(row)
            else:
                moved = unhit[-1]
                unhit[by_row[row, PLACE]] = moved
                by_row[moved, PLACE] = by_row[row, PLACE]
                unhit.pop()
    by_column[column, MAY_RETURN] = 0
