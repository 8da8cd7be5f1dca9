"""Fixes as the ITS API serves them: by minute of arrival, in pages, with repeats and junk."""

import base64
import io
import json
import zipfile
from collections.abc import Callable
from datetime import date, datetime, timedelta
from functools import cache, lru_cache
from typing import Any

import polars as pl

from pipeline import days, rio
from pipeline.simulator import snapshots
from pipeline.simulator.city import FIRST_LINE, City

MAX_LAG_S = 90
REPEAT_ONE_IN = 20
LATE_ONE_IN = 200
UNUSED_FIELDS = (
    *("sentido", "direcao", "route_id", "trip_id", "shape_id", "id_equipamento", "altitude"),
    *("sequencial_equipamento", "fonte_posicao", "fonte_velocidade", "qualidade_sinal"),
    *("quantidade_satelites", "hdop", "vdop", "pdop", "id_registro", "datetime_envio"),
    *("id_viagem_planejada", "direction_id"),
)
_UNUSED_COLUMNS = [pl.lit(None).alias(name) for name in UNUSED_FIELDS]
_ISO = "%Y-%m-%dT%H:%M:%SZ"


class Feed:
    """`fixes_of` gives a day's fixes: bus_id, instant, lat, lon, line, and perhaps provider.

    `live_fixes_of` takes its place in GTFS-Realtime, where nobody can ask for a past day.
    """

    def __init__(
        self,
        fixes_of: Callable[[date], pl.DataFrame],
        stops: pl.DataFrame,
        timezone: str,
        *,
        made_up: bool,
        lines: Callable[[], list[str]],
        live_fixes_of: Callable[[date], pl.DataFrame] | None = None,
    ) -> None:
        self.stops = stops
        self.made_up = made_up
        self.late_s = 0  # If set, a few fixes reach the server only this long after their time.
        self._fixes_of = fixes_of
        self._timezone = timezone
        self._lines = cache(lines)
        self.snapshots = snapshots.Snapshots(
            live_fixes_of or fixes_of, timezone, with_train=made_up
        )
        self._arrivals = lru_cache(maxsize=3)(self._arrivals_of)

    @classmethod
    def of_city(cls, city: City) -> "Feed":
        """Return the feed of a made-up city."""

        def lines() -> list[str]:
            return [str(FIRST_LINE + line) for line in range(city.lines)]

        return cls(city.fixes, city.stops, city.timezone, made_up=True, lines=lines)

    def rows(self, minute: datetime) -> pl.DataFrame:
        """Return the rows that reached the server in that minute, with its names for the fields."""
        t = int(minute.timestamp())
        lag = timedelta(seconds=MAX_LAG_S + self.late_s)
        parts = []
        for day in sorted({days.day_of(at, self._timezone) for at in (minute - lag, minute)}):
            arrivals = self._arrivals(day)
            first, after = arrivals["arrived"].to_numpy().searchsorted([t, t + 60])
            parts.append(arrivals[first:after])
        rows = pl.concat(parts).drop("arrived")
        if self.made_up and minute.minute == 0:  # As the BRT provider does.
            junk = {
                "id_veiculo": "SIM-BRT",
                "fornecedor": rio.BRT_PROVIDER,
                "latitude": 0.0,
                "longitude": 0.0,
            }
            junk["datetime"] = f"{minute:{_ISO}}"
            rows = pl.concat([rows, pl.DataFrame([junk])], how="diagonal_relaxed")
        return rows

    def gtfs(self) -> bytes:
        """Return a zipped GTFS with the feed's stops and lines."""
        lines = [*self._lines(), snapshots.TRAIN]
        routes = pl.DataFrame({"route_id": [*map(snapshots.route_id, lines)]})
        agency = {"agency_name": "Simulated buses" if self.made_up else "Replayed buses"}
        members = {
            "agency.txt": pl.DataFrame([agency | {"agency_timezone": self._timezone}]),
            "stops.txt": self.stops.select(
                "stop_id", stop_name="name", stop_lat="lat", stop_lon="lon"
            ),
            "routes.txt": routes.with_columns(
                route_short_name=pl.Series(lines),
                route_type=pl.Series([3] * (len(lines) - 1) + [2]),
            ),
            "trips.txt": routes.with_columns(trip_id=pl.Series(map(snapshots.trip_id, lines))),
        }
        content = io.BytesIO()
        with zipfile.ZipFile(content, "w") as archive:
            for name, rows in members.items():
                archive.writestr(zipfile.ZipInfo(name), rows.write_csv())
        return content.getvalue()

    def _arrivals_of(self, day: date) -> pl.DataFrame:
        fixes = self._fixes_of(day).with_row_index("n")
        fixes = pl.concat([fixes, fixes.filter(pl.col("n") % REPEAT_ONE_IN == 0)])
        arrived = pl.col("instant").dt.epoch("s") + pl.int_range(pl.len()) * 37 % MAX_LAG_S
        arrived += self.late_s * (pl.col("n") % LATE_ONE_IN == 1)
        return fixes.select(
            id_veiculo="bus_id",
            fornecedor="provider" if "provider" in fixes else pl.lit("conecta"),
            servico=pl.col("line").fill_null(""),
            latitude="lat",
            longitude="lon",
            velocidade=pl.col("speed_kmh").cast(pl.Float64)
            if "speed_kmh" in fixes
            else pl.lit(None, pl.Float64),
            datetime=pl.col("instant").dt.convert_time_zone("UTC").dt.strftime(_ISO),
            arrived=arrived,
        ).sort("arrived", maintain_order=True)


def cursor_for(offset: int, *, again: bool = False) -> str:
    """Return the cursor that asks for the rows from this offset on."""
    return base64.b64encode(json.dumps({"o": offset, "q": "?>" * (2 + again)}).encode()).decode()


def offset_of(cursor: str) -> int:
    """Return the offset that a cursor asks for."""
    return int(json.loads(base64.b64decode(cursor, validate=True))["o"])


def reply(minute: datetime, rows: pl.DataFrame, next_cursor: str | None, down: set[str]) -> bytes:
    """Return one page of the feed, as JSON."""
    whole = rows.with_columns(
        *_UNUSED_COLUMNS,
        sistema=pl.lit("sppo"),
        modo=pl.lit("onibus"),
        datetime_servidor=pl.lit(f"{minute:{_ISO}}"),
    )
    envelope: dict[str, Any] = {
        "minuto_utc": f"{minute:{_ISO}}",
        "next_cursor": next_cursor,
        "providers_status": {name: "error" if name in down else "ok" for name in rio.PROVIDERS},
    }
    return f'{json.dumps(envelope)[:-1]}, "data": {whole.write_json()}}}'.encode()
