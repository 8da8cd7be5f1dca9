"""Which buses carry a sensor on a day, and which poles a gateway."""

from dataclasses import dataclass
from datetime import date
from functools import cached_property

import polars as pl

from pipeline.config.scenario import Scope
from pipeline.sources.uploads.device_maps import GATEWAY, SENSOR
from pipeline.sources.uploads.devices import Devices
from pipeline.warehouse import datasets, line_names, stops, tables
from pipeline.warehouse.home import Home


@dataclass(frozen=True)
class Deployment:
    home: Home
    devices: Devices
    listed_buses: tuple[str, ...] | None

    def buses(self, day: date) -> list[str]:
        """Return a day's equipped buses.

        They are the listed ones, or else each bus from the day of its first upload. If the map of
        sensors has dates, a bus must also carry a sensor on that day.
        """
        heard = [bus for bus, first in self.devices.first_days(SENSOR).items() if first <= day]
        buses = set(self.listed_buses or heard)
        if self.devices.has_dates(SENSOR):
            buses &= self.devices.targets_on(SENSOR, day)
        return sorted(buses)

    def scope(self, day: date, buses: list[str]) -> Scope:
        """Return the standing scope for these buses, with its lines as they were named that day."""
        scope = line_names.scope_on(self.home, day, self.home.settings.standing_scope)
        return scope.model_copy(update={"buses": tuple(buses)})

    def gateways(self, day: date) -> pl.DataFrame:
        """Return the poles that are judged on a day, and whether each `is_planned` on.

        They are the installed ones and those heard that day. Until a set is installed, they are
        all that have been heard so far. A pole that the map gives no gateway that day is left out.
        """
        installed = self._installed.filter(pl.col("valid_from") <= day)
        installed = installed.filter(pl.col("valid_from") == pl.col("valid_from").max())
        if installed.height:
            logged = tables.read(datasets.UPLOAD_LOGS.verified(self.home, day), "logged_ids")
            ids = logged.filter(kind=GATEWAY.name)["id"]
            heard = self.devices.on(GATEWAY, day).filter(pl.col("id").is_in(ids.implode()))
            heard_at = heard["target"].drop_nulls().to_list()
        else:
            heard_at = [
                at for at, first in self.devices.first_days(GATEWAY).items() if first <= day
            ]
        # A gateway stays on its pole when its stop leaves the GTFS.
        has_begun = pl.col("valid_from") <= day
        earlier = self._every_stop.filter(has_begun).reverse()
        likeliest_first = [stops.on(self.home, day), earlier, self._every_stop.filter(~has_begun)]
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
        vacant = self.devices.vacant_on(GATEWAY, day)
        rows = rows.filter(~pl.col("stop_id").is_in(list(vacant)))
        return rows.unique("stop_id", keep="first").sort("stop_id")

    def has_installed_set(self, day: date) -> bool:
        return bool((self._installed["valid_from"] <= day).any())

    @cached_property
    def _installed(self) -> pl.DataFrame:
        return tables.read(datasets.INSTALLED.verified(self.home), "installed")

    @cached_property
    def _every_stop(self) -> pl.DataFrame:
        return stops.all_editions(self.home)
