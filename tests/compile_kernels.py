"""Compile Numba's kernels once, before several test processes would each do so."""

import tempfile

import pipeline
from tests import grid
from tests.support import MONDAY

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as home:
        pipeline.import_stops(grid.STOPS, home)
        grid.import_days(home, [MONDAY])
        pipeline.run(MONDAY, home=home)
        pipeline.select(MONDAY, home, deliver=0.9, range_m=(100, 300))
