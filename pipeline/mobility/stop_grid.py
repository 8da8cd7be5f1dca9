"""Which stops lie within reach of each leg, found on a grid of square cells.

A question follows the same legs many times, for different stops. A spatial join would build every
leg's geometry each time, which costs ten times as much as this look-up.
"""

from typing import NamedTuple

import numpy as np
from numba import njit

from pipeline.selection.traces import inverted

MOST_CELLS_ACROSS = 2000


class StopGrid(NamedTuple):
    """Cell c holds stops[first[c]:first[c + 1]]. Cells are numbered row by row."""

    west: float
    south: float
    side_m: float
    columns: int
    rows: int
    first: np.ndarray
    stops: np.ndarray
    places: np.ndarray  # Of `stops`, as rows of x and y.


def of(places: np.ndarray, among: np.ndarray, reach_m: float) -> StopGrid:
    """Return a grid in which to look up those of these stops that are within reach of a leg."""
    stops = np.flatnonzero(among).astype(np.int32)
    own = places[stops] if len(stops) else np.zeros((1, 2))
    corner = own.min(axis=0)
    side_m = float(max(reach_m, np.ptp(own, axis=0).max() / MOST_CELLS_ACROSS))
    column, row = ((own - corner) // side_m).astype(np.int32).T
    columns = int(column.max()) + 1
    rows = int(row.max()) + 1
    cells = (row * columns + column)[: len(stops)]
    first, order = inverted(np.arange(len(stops) + 1), cells, rows * columns)
    west, south = map(float, corner)
    return StopGrid(west, south, side_m, columns, rows, first, stops[order], places[stops[order]])


def near(legs: np.ndarray, grid: StopGrid, reach_m: float) -> tuple[np.ndarray, np.ndarray]:
    """Return (first, stops), where leg n comes within reach of stops[first[n]:first[n + 1]].

    A leg is a row of x, y, to_x and to_y.
    """
    first = np.zeros(len(legs) + 1, np.int64)
    near_stops = np.empty(4 * len(legs) + len(grid.stops), np.int32)
    done = _fill(legs, grid, reach_m, 0, first, near_stops)
    while done < len(legs):
        near_stops = np.concatenate((near_stops, np.empty_like(near_stops)))
        done = _fill(legs, grid, reach_m, done, first, near_stops)
    return first, near_stops[: first[-1]]


@njit(cache=True, nogil=True)
def _fill(
    legs: np.ndarray,
    grid: StopGrid,
    reach_m: float,
    done: int,
    first: np.ndarray,
    near_stops: np.ndarray,
) -> int:
    """Go on from a leg while `near_stops` has room, and return how many legs are then done."""
    west, south, side_m, columns, rows, of_cell, stops, places = grid
    per_m = 1 / side_m
    count = first[done]
    for leg in range(done, len(legs)):
        if count + len(stops) > len(near_stops):
            return leg
        x = legs[leg, 0]
        y = legs[leg, 1]
        east = legs[leg, 2] - x
        north = legs[leg, 3] - y
        per_squared = 1 / max(east * east + north * north, 1e-12)
        left = max(int((x + min(east, 0) - reach_m - west) * per_m), 0)
        right = min(int((x + max(east, 0) + reach_m - west) * per_m) + 1, columns)
        bottom = max(int((y + min(north, 0) - reach_m - south) * per_m), 0)
        top = min(int((y + max(north, 0) + reach_m - south) * per_m) + 1, rows)
        for row in range(bottom, top if left < right else 0):
            cell = row * columns
            for at in range(of_cell[cell + left], of_cell[cell + right]):
                dx = places[at, 0] - x
                dy = places[at, 1] - y
                part = min(max((dx * east + dy * north) * per_squared, 0.0), 1.0)
                near_stops[count] = stops[at]
                count += (dx - part * east) ** 2 + (dy - part * north) ** 2 <= reach_m * reach_m
        first[leg + 1] = count
    return len(legs)
