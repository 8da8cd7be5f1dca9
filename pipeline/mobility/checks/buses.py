"""Which buses are out of service: those that fail an expectation of the bus suite."""

import polars as pl

from pipeline.config.settings import Settings
from pipeline.mobility.checks import suites


def status(profiles: pl.DataFrame, settings: Settings) -> tuple[pl.DataFrame, suites.Validation]:
    """Return whether each bus is in service, and the checks that decide it.

    The reason for a flagged bus is the first check that it fails, in the suite's order.
    """
    validation = suites.validate("buses", profiles, settings)
    reasons: list[str | None] = [None] * profiles.height
    for outcome in reversed(validation.outcomes):
        for row in outcome.failing_rows:
            reasons[row] = outcome.expectation
    flagged = profiles.with_columns(
        pl.col("driven_km").round(3), reason=pl.Series(reasons, dtype=pl.String)
    )
    return flagged.with_columns(in_service=pl.col("reason").is_null()), validation
