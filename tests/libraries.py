"""Importing this loads the large libraries, which spares that wait to each process forked later.

It runs no query, since the threads that one starts would not survive a fork.
"""

import duckdb  # noqa: F401
import great_expectations  # noqa: F401
import numba
import polars  # noqa: F401
import pyarrow.dataset
import pyarrow.parquet  # noqa: F401
import scipy.optimize  # noqa: F401

numba.njit(lambda: 0)()  # Numba loads most of itself at the first call of a kernel.
