"""The way that a trip takes: its shape, or straight lines, and how far along it each stop lies.

Stops are placed on a shape by their positions, in their order. A feed's own distances are not
needed for that, and come in any unit.
"""

from dataclasses import dataclass

import numpy as np
from numba import njit

from pipeline.geography import METRES_PER_DEGREE

# A shape that passes its stops further off than this, on average, is not theirs.
SHAPE_FITS_M = 300


@dataclass(frozen=True)
class Path:
    points: np.ndarray  # Rows of latitude, longitude and metres from the start.
    stops_m: np.ndarray


def through(stops: np.ndarray, shape: np.ndarray | None) -> Path:
    """Return the path for stops and a shape, both given as rows of latitude and longitude."""
    scale = METRES_PER_DEGREE * np.array([1, np.cos(np.radians(stops[0, 0]))])
    if shape is not None and len(shape) > 1:
        along_m = _along_m(shape * scale)
        stops_m, off_m = _placed(stops * scale, shape * scale, along_m)
        if off_m <= SHAPE_FITS_M * len(stops):
            return Path(np.column_stack([shape, along_m]), np.maximum.accumulate(stops_m))
    along_m = _along_m(stops * scale)
    return Path(np.column_stack([stops, along_m]), along_m)


def _along_m(points: np.ndarray) -> np.ndarray:
    return np.concatenate([[0], np.cumsum(np.hypot(*np.diff(points, axis=0).T))])


@njit(cache=True, nogil=True)
def _placed(stops: np.ndarray, shape: np.ndarray, along_m: np.ndarray) -> tuple[np.ndarray, float]:
    """Put each stop on a segment, none before the last one's, with the least distance in all."""
    total = np.empty((len(stops), len(shape) - 1))  # With this stop on this segment.
    at_m = np.empty_like(total)
    for i in range(len(stops)):
        before = np.inf if i else 0.0
        for j in range(len(shape) - 1):
            dy = shape[j + 1, 0] - shape[j, 0]
            dx = shape[j + 1, 1] - shape[j, 1]
            y = stops[i, 0] - shape[j, 0]
            x = stops[i, 1] - shape[j, 1]
            part = min(1.0, max(0.0, (y * dy + x * dx) / max(dy * dy + dx * dx, 1e-9)))
            if i:
                before = min(before, total[i - 1, j])
            total[i, j] = before + np.hypot(y - part * dy, x - part * dx)
            at_m[i, j] = along_m[j] + part * (along_m[j + 1] - along_m[j])
    # On a tie the last stop is at the end, and the others as early as can be, as a loop needs.
    segment = len(shape) - 2 - np.argmin(total[-1, ::-1])
    off_m = total[-1, segment]
    stops_m = np.empty(len(stops))
    for i in range(len(stops) - 1, -1, -1):
        stops_m[i] = at_m[i, segment]
        if i:
            segment = np.argmin(total[i - 1, : segment + 1])
    return stops_m, off_m
