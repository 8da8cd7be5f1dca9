"""Shrinking a hitting set without changing its optimum.

A stop is not needed if another, which costs no more, is in all of its rows. Each column's rows are
kept as bits, and only the columns of its shortest row can be such a stand-in.
"""

import numpy as np
from numba import njit


@njit(cache=True, nogil=True)
def stand_ins(
    offsets: np.ndarray, columns: np.ndarray, costs: np.ndarray, liking: np.ndarray
) -> np.ndarray:
    """Return each column's stand-in, which is in all its rows and costs no more. It may be itself.

    Of columns that are alike, the one with the greatest `liking` stands in for the others.
    """
    size = len(costs)
    lengths = offsets[1:] - offsets[:-1]
    bits = np.zeros((size, len(lengths) // 64 + 1), np.int64)
    counts = np.zeros(size, np.int64)
    shortest = np.full(size, -1, np.int64)
    for row in range(len(lengths)):
        for column in columns[offsets[row] : offsets[row + 1]]:
            bits[column, row // 64] |= 1 << (row % 64)
            counts[column] += 1
            if shortest[column] < 0 or lengths[row] < lengths[shortest[column]]:
                shortest[column] = row
    stand_in_of = np.arange(size)
    for column in range(size):
        best = (counts[column], -costs[column], liking[column], -np.int64(column))
        for other in columns[offsets[shortest[column]] : offsets[shortest[column] + 1]]:
            rank = (counts[other], -costs[other], liking[other], -np.int64(other))
            if costs[other] > costs[column] or rank <= best:
                continue
            word = 0
            while word < bits.shape[1] and not bits[column, word] & ~bits[other, word]:
                word += 1
            if word == bits.shape[1]:
                stand_in_of[column] = other
                best = rank
    return stand_in_of
