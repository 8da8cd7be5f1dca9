"""The rows of an ITS reply. Of its 29 fields only six are decoded, unless something is odd."""

import msgspec
import polars as pl

from pipeline.errors import UnreadableError
from pipeline.formats import json_records, tables, values
from pipeline.sources.columns import day_and_clock
from pipeline.sources.columns.roles import FIXES, Roles
from pipeline.text import plain_name


class _Row(msgspec.Struct, gc=False):
    id_veiculo: str
    datetime: str
    latitude: float | None
    longitude: float | None
    servico: str | None = None
    velocidade: float | None = None


class _Reply(msgspec.Struct):
    data: list[msgspec.Raw]


class _TypedReply(msgspec.Struct):
    data: list[_Row]


def rows(body: bytes, name: str, roles: Roles) -> pl.DataFrame:
    """Return a reply's rows. Raise if it lacks a field that a fix needs, and name the field."""
    try:
        if not roles.given:
            return tables.numbered(_usual(body), name)
    except ValueError:
        pass
    document = json_records.decode(body, name)
    if not isinstance(document, dict) or not isinstance(document.get("data"), list):
        raise UnreadableError("the field data is missing or is not a list")
    table = json_records.from_document(document["data"], roles)
    frame = table.frame
    by_role = {role: names[0] for role, names in roles.find(table.columns).items()}
    absent = [role for role in roles.missing(table.columns) if role in roles.needed]
    if frame.height and absent:
        raise UnreadableError(f"the field {roles.usual_name(absent[0])} is missing")
    for role, column in by_role.items():
        if (
            role in roles.needed
            and column in frame
            and frame.height > 20
            and frame[column].is_null().all()
        ):
            raise UnreadableError(f"the field {column} is always null")
    # Replies of several shapes share a batch, so every role gets its usual column.
    usual = {
        plain_name(FIXES.usual_name(role)): _column(frame, role, column)
        for role, column in by_role.items()
    }
    return tables.numbered(frame.select(tables.REASON, **usual), name)


def _column(frame: pl.DataFrame, role: str, column: str) -> pl.Series:
    if role == "time":
        return day_and_clock.of_column(frame, column)
    return values.ids(frame, column) if "+" in column else frame[column]


def _usual(body: bytes) -> pl.DataFrame:
    decoded = msgspec.json.decode(body, type=_TypedReply).data
    return pl.DataFrame(
        [
            pl.Series("idveiculo", [row.id_veiculo for row in decoded], pl.String),
            pl.Series("datetime", [row.datetime for row in decoded], pl.String),
            pl.Series("servico", [row.servico for row in decoded], pl.String),
            pl.Series("latitude", [row.latitude for row in decoded], pl.Float64),
            pl.Series("longitude", [row.longitude for row in decoded], pl.Float64),
            pl.Series("velocidade", [row.velocidade for row in decoded], pl.Float64),
        ]
    )


def as_it_came(body: bytes, numbers: list[int]) -> list[str]:
    """Return the text of some rows, counted from 1."""
    decoded = msgspec.json.decode(body, type=_Reply).data
    return [bytes(decoded[number - 1]).decode(errors="replace") for number in numbers]
