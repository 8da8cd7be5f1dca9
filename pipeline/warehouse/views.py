"""The public views, over the versions that are current when they are made."""

import re
from datetime import date, timedelta
from pathlib import Path
from typing import Any

import duckdb
import polars as pl
import pyarrow as pa

from pipeline.errors import DamagedError, SinkdriftError
from pipeline.warehouse import datasets, day_state, engine
from pipeline.warehouse.dataset import Dataset
from pipeline.warehouse.derived import whole_of
from pipeline.warehouse.home import Home
from pipeline.warehouse.records import Stored

Parameter = str | int | date | list[int] | list[date] | None
NAMES = sorted(datasets.VIEWS)
_ABOUT_THE_CATALOGUE = re.compile(r"\b(show|information_schema|duckdb_\w+|query_table)\b", re.I)


def statements(home: Home, names: list[str], *, commented: bool) -> list[str]:
    """Return the SQL that makes these views, and those that they are derived from."""
    home = home.frozen()
    made = []
    if "drift" in names:
        drift = home.settings.drift
        made += [
            f"CREATE OR REPLACE MACRO anomaly_min_history() AS {drift.min_history}",
            f"CREATE OR REPLACE MACRO anomaly_min_rise() AS {drift.min_late_rise}::DOUBLE",
        ]
    derived = {name: engine.sql(f"views/{name}") for name in datasets.DERIVED if name in names}
    selects = {name: _select(home, name) for name in tables_behind(names)}
    for name, select in (selects | derived).items():
        columns = ", ".join(f'"{column}"' for column in datasets.VIEWS[name].columns)
        made.append(f"CREATE OR REPLACE VIEW {name} AS SELECT {columns} FROM (\n{select}\n)")
        made += comments(name) if commented else []
    return made


def tables_behind(names: list[str]) -> list[str]:
    """Return the stored tables that these views are, or are derived from."""
    selects = (engine.sql(f"views/{name}") for name in datasets.DERIVED if name in names)
    mentioned = _mentioned(" ".join([*names, *map(_without_comments, selects)]))
    return [name for name in mentioned if name not in datasets.DERIVED]


def holders_of(table: str) -> list[Dataset[Any]]:
    """Return the datasets that have rows of a stored table."""
    return [each for each in datasets.ALL if table in (*each.tables, *each.adds_to)]


def shown_versions(home: Home, dataset: Dataset[Any]) -> dict[Any, Stored[Any]]:
    """Return a dataset's versions, without those that came from results since replaced."""
    versions = dataset.all_versions(home)
    if not dataset.follows_results:
        return versions
    results = datasets.RESULTS.all_versions(home)
    return {
        day: stored
        for day, stored in versions.items()
        if day in results and stored.record.of == results[day].record.identity
    }


def _select(home: Home, table: str) -> str:
    holders = holders_of(table)
    versions = [version for each in holders for version in shown_versions(home, each).values()]
    paths = [path for version in versions for path in version.paths(table)]
    if paths and table in datasets.WITH_QUALITY:
        degraded = _constant(day_state.degraded_days(whole_of(home)))
        selected = {name: f'"{name}"' for name in datasets.VIEWS[table].columns}
        selected["degraded"] = f"list_contains({degraded}::DATE[], day) AS degraded"
        return f"SELECT {', '.join(selected.values())} FROM {engine.scan(*paths)}"
    if paths:
        return f"FROM {engine.scan(*paths)}"
    columns = datasets.VIEWS[table].columns
    nulls = ", ".join(f'NULL::{column.type} AS "{name}"' for name, column in columns.items())
    return f"SELECT {nulls} WHERE false"


def _damaged(home: Home) -> list[Path]:
    """Return the damaged files among the datasets that a snapshot's views were made of."""
    whole = whole_of(home)
    listed = whole.snapshot.listed if whole.snapshot else ()
    read = [each for each in datasets.ALL if each.name in listed]
    versions = [version for each in read for version in each.by_day(whole).values()]
    return [path for version in versions for path in version.damaged()]


def comments(name: str) -> list[str]:
    """Return the SQL that describes a view and its columns."""
    view = datasets.VIEWS[name]
    key = f" Its key is {', '.join(view.key)}." if view.key else ""
    return [f"COMMENT ON VIEW {name} IS {engine.literal(f'A row is {view.row}.{key}')}"] + [
        f'COMMENT ON COLUMN {name}."{column}" IS {engine.literal(each.meaning)}'
        for column, each in view.columns.items()
    ]


def _mentioned(statement: str) -> list[str]:
    words = set(re.findall(r"\w+", statement.lower()))
    return [name for name in NAMES if name in words]


def _without_comments(statement: str) -> str:
    return re.sub(r"(?m)^\s*--.*$", "", statement)


def script(home: Home) -> str:
    """Return the SQL that makes every view in a plain DuckDB."""
    zone = f"SET TimeZone = {engine.literal(home.settings.timezone)}"
    return ";\n".join([zone, *statements(home, NAMES, commented=True)]) + ";"


def connect(home: Home) -> duckdb.DuckDBPyConnection:
    """Return a DuckDB connection that has all the views."""
    return engine.connect(home.settings, spatial=True).execute(script(home))


def query(home: Home, statement: str, **parameters: Parameter) -> pl.DataFrame:
    """Return the rows of one SELECT, which can read the home's tables and no other file."""
    if parameters:  # Binding them would make DuckDB import pandas, which takes longer than a trend.
        statement = re.sub(r"\$(\w+)", lambda name: _constant(parameters[name[1]]), statement)
    home = home.frozen()
    spatial = bool(re.search(r"\bst_\w+\s*\(", statement, re.I))
    try:
        with engine.connect(home.settings, spatial=spatial) as db:
            parsed = db.extract_statements(statement)
            if len(parsed) != 1 or parsed[0].type != duckdb.StatementType.SELECT:
                raise SinkdriftError("A query is read-only: give one SELECT statement.")
            names = (
                NAMES
                if _ABOUT_THE_CATALOGUE.search(statement)
                else _mentioned(_without_comments(statement))
            )
            for each in statements(home, names, commented=names is NAMES):
                db.execute(each)
            folder = home.tables
            allowed = f"{engine.literal(folder)}, {engine.literal(engine.not_a_pattern(folder))}"
            db.execute(f"SET allowed_directories = [{allowed}]")
            db.execute("SET enable_external_access = false")
            return _frame(db.execute(statement).to_arrow_table())
    except (duckdb.Error, pl.exceptions.PolarsError) as error:
        mistyped = duckdb.ParserException | duckdb.BinderException | duckdb.CatalogException
        damaged = [] if isinstance(error, mistyped) else _damaged(home)
        if damaged:
            raise DamagedError(f"{damaged[0]} is damaged. Run `sinkdrift repair`.") from None
        known = f" The views are {', '.join(NAMES)}." if "Table with name" in str(error) else ""
        raise SinkdriftError(f"The query failed: {str(error).splitlines()[0]}{known}") from None


def _constant(value: Parameter) -> str:
    if isinstance(value, list):
        return f"[{', '.join(map(_constant, value))}]"
    if isinstance(value, int):
        return str(value)
    return "NULL" if value is None else engine.literal(str(value))


def _frame(table: pa.Table) -> pl.DataFrame:
    """Return a query's result as a frame.

    Polars has no type for intervals, so they become durations.
    """
    for at, field in enumerate(table.schema):
        if pa.types.is_interval(field.type):
            durations = [
                v and timedelta(days=30 * v.months + v.days, microseconds=v.nanoseconds // 1000)
                for v in table.column(at).to_pylist()
            ]
            table = table.set_column(at, field.name, pa.array(durations, pa.duration("us")))
    names = table.column_names
    distinct = [f"{name}_{at}" if name in names[:at] else name for at, name in enumerate(names)]
    return pl.DataFrame(table.rename_columns(distinct))
