"""Finding the stops near each leg of a bus."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from pipeline.mobility import stop_grid


@given(st.integers(0, 10**6), st.floats(1, 500))
def test_the_grid_finds_the_stops_within_reach_of_each_leg(seed, reach_m):
    rng = np.random.default_rng(seed)
    places = rng.uniform(-1000, 1000, (40, 2))
    among = rng.random(40) < rng.random()
    starts = rng.uniform(-1500, 1500, (30, 2))
    steps = rng.normal(0, 400, (30, 2)) * rng.integers(0, 2, (30, 1))
    first, near_stops = stop_grid.near(
        np.hstack([starts, starts + steps]), stop_grid.of(places, among, reach_m), reach_m
    )
    for leg, (start, step) in enumerate(zip(starts, steps, strict=True)):
        part = np.clip((places - start) @ step / max(step @ step, 1e-12), 0, 1)
        away_m = np.linalg.norm(start + part[:, None] * step - places, axis=1)
        assert set(near_stops[first[leg] : first[leg + 1]]) == set(
            np.flatnonzero(among & (away_m <= reach_m))
        )
