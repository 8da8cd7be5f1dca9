"""The rows of an ITS reply. Of its 29 fields only six are decoded, unless something is odd."""

import msgspec
import polars as pl

from pipeline.errors import UnreadableError
from pipeline.readers import gps, tables, values
from pipeline.readers.text import plain_name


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


def rows(body: bytes, name: str, options: gps.Options) -> pl.DataFrame:
    """Raises if the reply lacks a field that a fix needs, and names the field."""
    try:
        if not options.columns:
            return values.numbered(_usual(body), name)
    except ValueError:
        pass
    document = tables.parse_json(body, name)
    if not isinstance(document, dict) or not isinstance(document.get("data"), list):
        raise UnreadableError("the field data is missing or is no list")
    frame = tables.from_json(document).frame
    roles, absent = gps.find_roles(frame.columns, options)
    if frame.height and absent:
        raise UnreadableError(f"the field {absent[0]} is missing")
    for role, column in roles.items():
        if (
            role in ("bus", "time", "lat", "lon")
            and frame.height > 20
            and frame[column].is_null().all()
        ):
            raise UnreadableError(f"the field {column} is always null")
    # Replies of several shapes share a batch, so every role gets its usual column.
    usual = {
        column: plain_name(options.columns.get(role, gps.NAMES[role][0]))
        for role, column in roles.items()
    }
    return values.numbered(frame.select(*usual, tables.REASON).rename(usual), name)


def _usual(body: bytes) -> pl.DataFrame:
    found = msgspec.json.decode(body, type=_TypedReply).data
    return pl.DataFrame(
        [
            pl.Series("idveiculo", [row.id_veiculo for row in found], pl.String),
            pl.Series("datetime", [row.datetime for row in found], pl.String),
            pl.Series("servico", [row.servico for row in found], pl.String),
            pl.Series("latitude", [row.latitude for row in found], pl.Float64),
            pl.Series("longitude", [row.longitude for row in found], pl.Float64),
            pl.Series("velocidade", [row.velocidade for row in found], pl.Float64),
        ]
    )


def as_it_came(body: bytes, numbers: list[int]) -> list[str]:
    """The text of some rows, counted from 1."""
    found = msgspec.json.decode(body, type=_Reply).data
    return [bytes(found[number - 1]).decode(errors="replace") for number in numbers]
