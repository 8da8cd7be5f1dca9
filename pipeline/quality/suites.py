"""Running a suite from expectations/ on a small frame that SQL has aggregated."""

import json
import logging
import os
from dataclasses import dataclass
from functools import cache
from typing import Any

import polars as pl

from pipeline import bundled
from pipeline.settings import Settings

EXAMPLES = 5


@dataclass(frozen=True)
class Outcome:
    suite: str
    expectation: str
    subject: str | None
    severity: str
    expected: str
    observed: str
    passed: bool
    failing_rows: list[int]

    def __str__(self) -> str:
        return f"{self.expectation}: expected {self.expected}; saw {self.observed}"


@dataclass(frozen=True)
class Validation:
    outcomes: list[Outcome]
    document: dict[str, Any]  # Great Expectations' own result, for Data Docs.

    @property
    def name(self) -> str:
        first = self.outcomes[0]
        return f"{first.suite} {first.subject or ''}".strip().replace("/", " ")


@cache
def library() -> Any:
    """Great Expectations takes seconds to import, so only when a check runs."""
    os.environ["GX_ANALYTICS_ENABLED"] = "false"
    logging.getLogger("great_expectations").setLevel(logging.WARNING)
    import great_expectations

    return great_expectations


def validate(
    suite: str,
    frame: pl.DataFrame,
    settings: Settings,
    key: str | None = None,
    subject: str | None = None,
) -> Validation:
    """`key` is the column that names a row in messages."""
    gx = library()
    context = gx.get_context(mode="ephemeral")
    context.variables.progress_bars = {"globally": False}
    batch = context.data_sources.add_pandas("sinkdrift").read_dataframe(frame.to_pandas(), suite)
    definition = json.loads((bundled.EXPECTATIONS / f"{suite}.json").read_bytes())
    thresholds = settings.checks.model_dump() | settings.service.model_dump()
    names = [each["meta"]["name"] for each in definition["expectations"]]
    result = batch.validate(
        gx.ExpectationSuite(**definition),
        expectation_parameters=thresholds,
        result_format="COMPLETE",  # The only format whose list of failing rows is whole.
    )
    outcomes = []
    for each in result.results:
        config = each.expectation_config
        if "unexpected_count" not in each.result:
            raise RuntimeError(f"The check {config.meta['name']!r} broke: {each.exception_info}")
        rows = each.result.pop("unexpected_index_list")
        each.result.pop("unexpected_index_query", None)
        outcomes.append(
            Outcome(
                suite,
                config.meta["name"],
                subject,
                config.severity.value,
                config.meta["expected"].format(**thresholds),
                _observed(frame, config.kwargs["column"], key, rows),
                bool(each.success),
                rows,
            )
        )
    return Validation(
        sorted(outcomes, key=lambda o: names.index(o.expectation)), result.to_json_dict()
    )


def _observed(frame: pl.DataFrame, column: str, key: str | None, rows: list[int]) -> str:
    def shown(value: Any) -> str:
        return f"{value:.4g}" if isinstance(value, float) else str(value).lower()

    if key is None:
        return f"{column} = {shown(frame[column][0])}"
    if not rows:
        return f"all {frame.height:,} as expected"
    examples = [f"{frame[key][row]} ({shown(frame[column][row])})" for row in rows[:EXAMPLES]]
    more = ", ..." * (len(rows) > EXAMPLES)
    return f"{len(rows):,} of {frame.height:,} not so, by {column}: {', '.join(examples)}{more}"
