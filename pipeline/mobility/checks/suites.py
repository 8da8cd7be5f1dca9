"""Running a suite from expectations/ on a small frame that SQL has aggregated."""

import json
import logging
import os
import threading
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cache, lru_cache
from typing import Any

import polars as pl

from pipeline import bundled, importing, words
from pipeline.config.settings import Checks, Service, Settings

EXAMPLES = 5
# Great Expectations keeps its context in a global, so checks take turns.
_ONE_AT_A_TIME = threading.Lock()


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
        return f"The check '{self.expectation}' saw {self.observed}; it expected {self.expected}"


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
    """Return Great Expectations. It takes seconds to import, so that waits until it is needed."""
    os.environ["GX_ANALYTICS_ENABLED"] = "false"
    logging.getLogger("great_expectations").setLevel(logging.WARNING)
    with importing.quickly():
        import great_expectations

    return great_expectations


@cache
def _batch_definition(suite: str) -> Any:
    """Return where a suite's frames go in. Setting that up costs as much as a check."""
    asset = _source().add_dataframe_asset(suite)
    return asset.add_batch_definition_whole_dataframe(suite)


@cache
def _source() -> Any:
    context = library().get_context(mode="ephemeral")
    context.variables.progress_bars = {"globally": False}
    return context.data_sources.add_pandas("sinkdrift")


def validate(
    suite: str, frame: pl.DataFrame, settings: Settings, subject: str | None = None
) -> Validation:
    """Run a suite. Each expectation's `meta` says how to put its outcome in words."""
    if frame.height == 1:  # Such a row is often the same from one selection or day to the next.
        row = tuple(frame.row(0, named=True).items())
        validation = _validate_row(suite, row, settings.checks, settings.service)
    else:
        validation = _validate(suite, frame, settings.checks, settings.service)
    return replace(
        validation, outcomes=[replace(each, subject=subject) for each in validation.outcomes]
    )


@lru_cache(maxsize=64)
def _validate_row(
    suite: str, row: tuple[tuple[str, Any], ...], checks: Checks, service: Service
) -> Validation:
    return _validate(suite, pl.DataFrame([dict(row)]), checks, service)


def _definition(suite: str) -> dict[str, Any]:
    return json.loads((bundled.EXPECTATIONS / f"{suite}.json").read_bytes())


def least_expected(suite: str, column: str) -> float:
    """Return the fixed lower limit that a suite sets for a column."""
    checks = (each["kwargs"] for each in _definition(suite)["expectations"])
    return next(check["min_value"] for check in checks if check["column"] == column)


def _validate(suite: str, frame: pl.DataFrame, checks: Checks, service: Service) -> Validation:
    definition = _definition(suite)
    thresholds = checks.model_dump() | service.model_dump()
    names = [each["meta"]["name"] for each in definition["expectations"]]
    with _ONE_AT_A_TIME:
        batch = _batch_definition(suite).get_batch({"dataframe": frame.to_pandas()})
        result = batch.validate(
            library().ExpectationSuite(**definition),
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
                None,
                config.severity.value,
                words.filled(config.meta["expected"], thresholds),
                _observed(frame, config.meta["seen"], definition.get("meta", {}).get("rows"), rows),
                bool(each.success),
                rows,
            )
        )
    return Validation(
        sorted(outcomes, key=lambda o: names.index(o.expectation)), result.to_json_dict()
    )


def failed(validations: Iterable[Validation]) -> list[Outcome]:
    """Return the outcomes of the checks that did not pass."""
    return [outcome for each in validations for outcome in each.outcomes if not outcome.passed]


def stored(checks: pl.DataFrame) -> list[Outcome]:
    """Return the failures among rows of the `checks` table."""
    rows = checks.filter(~pl.col("passed")).drop("day")
    return [Outcome(**row, failing_rows=[]) for row in rows.to_dicts()]


def _observed(frame: pl.DataFrame, seen: str, things: str | None, rows: list[int]) -> str:
    """Say what a check saw. If the suite checks several rows, `things` says what those are."""
    if things is None:
        return words.filled(seen, frame.row(0, named=True))
    if not rows:
        return f"all {things} as expected ({frame.height:,})"
    examples = [words.filled(seen, frame.row(row, named=True)) for row in rows[:EXAMPLES]]
    more = ", ..." if len(rows) > EXAMPLES else ""
    return f"{len(rows):,} of {frame.height:,} {things} fall short ({', '.join(examples)}{more})"
