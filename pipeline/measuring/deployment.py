"""Which buses carry a sensor on a day, and which poles a gateway."""

from dataclasses import dataclass
from datetime import date
from functools import cached_property

import polars as pl

from pipeline.config.scenario import Scope
from pipeline.sources.uploads import devices, logs
from pipeline.sources.uploads.devices import GATEWAY, SENSOR, Devices
from pipeline.warehouse import datasets, files, stops, tables
from pipeline.warehouse.home import Home
from pipeline.warehouse.line_names import LineNames


@dataclass(frozen=True)
class Deployment:
    home: Home
    devices: Devices
    listed_buses: tuple[str, ...] | None

    def buses(self, day: date) -> list[str]:
        """Return the listed buses, or else each bus from the day of its first upload."""
        if self.listed_buses:
            return sorted(self.listed_buses)
        return [bus for bus, first in self.devices.first_days(SENSOR).items() if first <= day]

    def scope(self, day: date) -> Scope:
        """Return the standing scenario for a day's equipped buses, with its lines as then named."""
        scenario = self.home.settings.standing_scenario
        if scenario.lines:
            scenario = self._line_names.scope_on(day, scenario)
        return scenario.model_copy(update={"buses": tuple(self.buses(day))})

    @cached_property
    def _line_names(self) -> LineNames:
        return LineNames(self.home)

    def gateways(self, day: date) -> pl.DataFrame:
        """Return the poles that are judged on a day, and whether each `is_planned` on.

        They are the installed ones and those heard that day. Until a set is installed, they are
        all that have been heard so far.
        """
        installed = self._installed.filter(pl.col("valid_from") <= day)
        installed = installed.filter(pl.col("valid_from") == pl.col("valid_from").max())
        if installed.height:
            ids = self._logged.filter(kind=GATEWAY.name, day=day)["id"]
            heard = self.devices.gateways.filter(pl.col("gateway_id").is_in(ids.implode()))
            heard_at = heard["stop_id"].drop_nulls().to_list()
        else:
            heard_at = [
                at for at, first in self.devices.first_days(GATEWAY).items() if first <= day
            ]
        # A gateway stays on its pole when its stop leaves the GTFS.
        likeliest_first = [stops.on(self.home, day), self._every_stop.reverse()]
        others = pl.concat(each.select(stops.FIELDS) for each in likeliest_first)
        others = others.filter(
            pl.col("stop_id").is_in(pl.Series(heard_at, dtype=pl.String).implode())
        )
        rows = pl.concat(
            [
                installed.select(stops.FIELDS).with_columns(is_planned=True),
                others.with_columns(is_planned=installed.is_empty()),
            ]
        )
        return rows.unique("stop_id", keep="first").sort("stop_id")

    def digest(self, day: date) -> str:
        """Return a digest of all here that a day's measurement follows from."""
        logged = self._logged.filter(pl.col("day").is_in(logs.days_around(day)))
        known = [
            rows.join(logged.filter(kind=kind.name), left_on=kind.own_id, right_on="id", how="semi")
            .select(kind.own_id, kind.target)
            .sort(kind.own_id)
            for kind, rows in ((SENSOR, self.devices.sensors), (GATEWAY, self.devices.gateways))
        ]
        frames = [each.write_csv() for each in (*known, self.gateways(day))]
        return files.fingerprint([frames, self.buses(day)])

    def has_installed_set(self, day: date) -> bool:
        return bool((self._installed["valid_from"] <= day).any())

    @cached_property
    def first_uploads(self) -> pl.DataFrame:
        """Each known device's first upload of each day: `kind`, `id`, `day` and `t`."""
        parts = []
        for kind, known in ((SENSOR, self.devices.sensors), (GATEWAY, self.devices.gateways)):
            own = self._logged.filter(kind=kind.name).join(
                known, left_on="id", right_on=kind.own_id
            )
            parts.append(
                own.select("kind", "day", id=kind.target, t=pl.col("first_heard").dt.epoch("s"))
            )
        return pl.concat(parts).drop_nulls("id")

    @cached_property
    def _installed(self) -> pl.DataFrame:
        return tables.read(datasets.INSTALLED.verified(self.home), "installed")

    @cached_property
    def _every_stop(self) -> pl.DataFrame:
        return stops.all_editions(self.home)

    @cached_property
    def _logged(self) -> pl.DataFrame:
        return devices.logged_ids(self.home)
