"""What is particular to a log that comes as a table: counters, and gateways inside a cell."""

from dataclasses import replace
from datetime import UTC, datetime

import polars as pl

from pipeline import days
from pipeline.errors import UnreadableError
from pipeline.formats import values
from pipeline.formats.tables import Table
from pipeline.sources.columns.roles import Roles
from pipeline.sources.uploads import network_servers
from pipeline.sources.uploads.network_servers import Gateway

SAMPLED_ROWS = 1000
# A radio counts microseconds in 32 bits. Read as seconds, a few of its seconds make a month.
COUNTER_LIMIT = 2**32
COUNTER_SPAN_S = 30 * days.DAY_S
EARLIEST_LOG = datetime(2010, 1, 1, tzinfo=UTC)
IMPLAUSIBLE_SHARE = 0.2


def without_counters(table: Table, roles: Roles) -> Table:
    """Return the table with any radio's counter renamed, so that it is not taken for the time."""
    if "time" in roles.given:
        return table
    for column in roles.find(table.columns).get("time", []):
        seconds = _as_a_counter(table, column)
        if seconds is None:
            continue
        renamed = replace(table, frame=table.frame.rename({column: f"counter{column}"}))
        if "time" in roles.find(renamed.columns):
            return without_counters(renamed, roles)
        is_plausible = seconds.is_between(EARLIEST_LOG.timestamp(), days.now().timestamp())
        if (~is_plausible).sum() > IMPLAUSIBLE_SHARE * len(seconds):
            raise UnreadableError(
                f"its column {table.written(column)} holds a radio's counter, not a time. Name "
                "the column of the time with --columns time=NAME"
            )
    return table


def with_gateways(rows: pl.DataFrame, raw: pl.DataFrame, column: str) -> pl.DataFrame:
    """Return a row for each gateway that the JSON in a row's cell names."""
    named = [network_servers.gateways_in(cell) or [Gateway()] for cell in raw[column]]
    gateways = [gateway for own in named for gateway in own]
    row_numbers = [number for number, own in enumerate(named) for _ in own]
    schema = dict.fromkeys(Gateway._fields, pl.String)
    return rows[row_numbers].with_columns(pl.DataFrame(gateways, schema, orient="row"))


def column_of_gateways(raw: pl.DataFrame, columns: list[str]) -> str | None:
    """Return the first of these columns whose cells are JSON that names gateways."""
    for column in columns:
        if raw.schema.get(column) != pl.String:
            continue
        sample = raw[column].drop_nulls().head(SAMPLED_ROWS)
        may_be_json = sample.filter(sample.str.contains("{", literal=True))
        if any(map(network_servers.gateways_in, may_be_json)):
            return column
    return None


def _as_a_counter(table: Table, column: str) -> pl.Series | None:
    """Return a column's first numbers if they could be a radio's counter, and else None."""
    if column not in table.frame or table.frame.schema[column].is_temporal():
        return None
    numbers = values.number(table.frame.head(SAMPLED_ROWS), column).drop_nulls()
    if numbers.is_empty() or not numbers.is_between(0, COUNTER_LIMIT).all():
        return None
    in_order = numbers.sort()
    return numbers if in_order[-1] - in_order[0] > COUNTER_SPAN_S else None
