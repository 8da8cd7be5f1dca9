"""Places on Earth, and rough distances between them."""

import math
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import numpy as np

METRES_PER_DEGREE = 111_195  # Of latitude.
Place = tuple[float, float]  # Latitude and longitude.


def degrees_between(one: Place, other: Place) -> float:
    """Return the distance between two places, in degrees of latitude, as on a flat map."""
    east = (one[1] - other[1] + 180) % 360 - 180
    return math.hypot(one[0] - other[0], east * math.cos(math.radians(one[0])))


def on_a_plane(places: "np.ndarray", around: "np.ndarray") -> "np.ndarray":
    """Return rows of latitude and longitude as metres, on a flat map of the city `around`."""
    import numpy as np

    squeeze = np.cos(np.radians(np.median(around[:, 0])))
    return places * [METRES_PER_DEGREE, METRES_PER_DEGREE * squeeze]
