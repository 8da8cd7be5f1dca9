"""The formats in which Rio has published its positions, and what is odd about each."""

import re
from dataclasses import dataclass

from pipeline.formats.tables import Table

DATARIO_COLUMNS = ["datahora", "ordem", "linha", "latitude", "longitude", "velocidade"]
# The fields around the rows of a reply from the ITS API.
ITS_ENVELOPE = frozenset({"minutoutc", "nextcursor"})
_DATARIO_TIME = re.compile(r"\d{1,4}[-/.]\d\d?[-/.]\d{1,4}[ T]\d\d?:\d\d.*")


@dataclass(frozen=True)
class KnownFormat:
    name: str
    known_by: set[str]  # Some of its columns.
    dashes_mean_month_first: bool = False
    z_means_local: bool = False  # Its local times end in Z, as if they were in UTC.


_ITS = KnownFormat("ITS rows", {"idveiculo", "datetime", "fornecedor"})
# The first that fits counts.
_FORMATS = (
    _ITS,
    KnownFormat("ITS rows", {"idveiculo", "datetime", "modo"}),
    KnownFormat(
        "/gps/sppo of 2026", {"idveiculo", "datetime", "datetimeenvio"}, z_means_local=True
    ),
    KnownFormat(
        "/gps/sppo", {"ordem", "datahora", "datahoraservidor"}, dashes_mean_month_first=True
    ),
    KnownFormat("data.rio", {"ordem", "datahora"}, dashes_mean_month_first=True),
    KnownFormat("/gps/brt", {"codigo", "datahora"}),
    KnownFormat("a BigQuery table", {"idveiculo", "timestampgps"}),
)


def of(table: Table) -> KnownFormat | None:
    """Return the format that a table is in, or None if it is not one of Rio's."""
    if is_its_reply(table):
        return _ITS
    columns = set(table.frame.columns)
    return next((each for each in _FORMATS if each.known_by <= columns), None)


def is_its_reply(table: Table) -> bool:
    return bool(table.envelope & ITS_ENVELOPE)


def distinct_times(columns: list[str], table: Table) -> list[str]:
    """Return the columns of time without a twin: the city's tables have one time twice."""
    if "timestampgps" in table.frame:
        return [name for name in columns if name != "datetimegps"]
    return columns


def columns_of_bare_row(fields: list[str]) -> list[str] | None:
    """Return the columns' names if this is a row of data.rio, whose files may lack a header."""
    width = len(DATARIO_COLUMNS)
    if len(fields) < width or any(fields[width:]):
        return None
    time, bus, _, lat, lon, *_ = fields
    in_rio = all(re.fullmatch(r"[-\u2212](2[23]|4[34])([.,]\d+)?", each) for each in (lat, lon))
    if in_rio and _DATARIO_TIME.fullmatch(time) and re.fullmatch(r"[A-Za-z]{0,2}\d{4,6}", bus):
        return DATARIO_COLUMNS
    return None
