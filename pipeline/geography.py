"""Places on Earth, and rough distances between them."""

import math

METRES_PER_DEGREE = 111_195  # Of latitude.
Place = tuple[float, float]  # Latitude and longitude.


def degrees_between(one: Place, other: Place) -> float:
    """Return the distance between two places, in degrees of latitude, as on a flat map."""
    east = (one[1] - other[1] + 180) % 360 - 180
    return math.hypot(one[0] - other[0], east * math.cos(math.radians(one[0])))
