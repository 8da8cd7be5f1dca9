"""Repair gains: the part of the data that would also arrive in time if a device were repaired.

A gain is counted on the data that really was late. A repaired gateway gets the radio of a typical
healthy gateway, or its own earlier radio if that wins more.
"""

from dataclasses import dataclass, replace
from datetime import date, datetime

import numpy as np
import polars as pl

from pipeline import words
from pipeline.measuring.late_data import HOUR_S
from pipeline.measuring.own_radios import OwnRadios
from pipeline.measuring.silences import Silence
from pipeline.radio import Radio
from pipeline.selection.traces import chances_at
from pipeline.sources.uploads.device_maps import GATEWAY, SENSOR
from pipeline.warehouse.records import WeakenedGateway

# A gateway that has become worse is a problem if its repair would win this part of the data.
COST_THAT_MATTERS = 0.005


@dataclass(frozen=True)
class Gain:
    share: float
    first_day: date
    last_day: date


class Repairs:
    """Prices repairs from some days' rows of `late_data`."""

    def __init__(self, late_data: pl.DataFrame, radios: OwnRadios) -> None:
        self._radios = radios
        self._of_buses = late_data.filter(kind=SENSOR.name)
        self._hours = self._of_buses.group_by("day", "hour_s").agg(pl.sum("measured_s"))
        self._by_stop = late_data.filter(kind=GATEWAY.name).partition_by("id", as_dict=True)
        self._no_rows = late_data.clear()

    def of_working(self, stop_id: str) -> Gain | None:
        """Return a gateway's gain on the days since its latest change, or on all the days."""
        own = self._radios.of_stop(stop_id)
        during = pl.col("day") >= (own.change.since if own.change else date.min)
        return self._of_gateway(stop_id, own.radio, during)

    def of_useless(
        self, stop_id: str, since: datetime, ended: datetime | None = None
    ) -> Gain | None:
        """Return the gain of a gateway that delivered nothing in time between these instants."""
        dead = replace(self._radios.typical, uptime=0)
        return self._of_gateway(stop_id, dead, _between(since, ended))

    def with_costs(self, silences: list[Silence]) -> list[Silence]:
        """Give each silence its repair gain. One outside these days keeps the cost that it has."""
        silent_buses = [each.id for each in silences if each.kind == SENSOR.name and not each.ended]
        costed = []
        for silence in silences:
            if silence.kind == GATEWAY.name:
                gain = self.of_useless(silence.id, silence.since, silence.ended)
            else:
                gain = self._of_sensor(silence, silent_buses)
            costed.append(
                replace(
                    silence,
                    share_lost=gain.share,
                    cost_first_day=gain.first_day,
                    cost_last_day=gain.last_day,
                )
                if gain
                else silence
            )
        return costed

    def weakened(self, names: dict[str, str | None]) -> list[WeakenedGateway]:
        """Return those of these gateways that have become worse at a cost that matters."""
        gains = {}
        for stop_id in names:
            if self._radios.of_stop(stop_id).has_weakened:
                gains[stop_id] = self.of_working(stop_id)
        costly = {
            key: gain for key, gain in gains.items() if gain and gain.share >= COST_THAT_MATTERS
        }
        weakened = []
        for stop_id, gain in sorted(costly.items(), key=lambda each: -each[1].share):
            change = self._radios.by_stop[stop_id].change
            assert change
            said = (
                f"The gateway at {words.stop(stop_id, names[stop_id])} has become weak: since "
                f"{change.since} it hears {words.percent(change.heard_ratio, 0)} of what it used "
                f"to, which costs {words.cost(gain.share, gain.first_day, gain.last_day)}."
            )
            weakened.append(WeakenedGateway(stop_id, change.since, said))
        return weakened

    def _of_gateway(self, stop_id: str, present: Radio, during: pl.Expr) -> Gain | None:
        own = self._radios.of_stop(stop_id)
        late = self._by_stop.get((stop_id,), self._no_rows).filter(during)
        could_be = [self._radios.typical, own.radio, own.earlier or own.radio]
        return self._gain(max(won_s(late, present, radio).sum() for radio in could_be), during)

    def _of_sensor(self, silence: Silence, silent_buses: list[str]) -> Gain | None:
        """Return the gain if a bus had been no later with its data than the other buses."""
        during = _between(silence.since, silence.ended)
        rows = self._of_buses.filter(during)
        own = rows.filter(id=silence.id)
        others = rows.filter(~pl.col("id").is_in([silence.id, *silent_buses]))
        usual_share = float(others["late_s"].sum()) / max(float(others["measured_s"].sum()), 1)
        beyond_s = float(own["late_s"].sum()) - usual_share * float(own["measured_s"].sum())
        return self._gain(max(beyond_s, 0), during)

    def _gain(self, seconds: float, during: pl.Expr) -> Gain | None:
        hours = self._hours.filter(during).sort("day")
        if hours.is_empty():
            return None
        share = round(float(seconds) / float(hours["measured_s"].sum()), 5)
        return Gain(share, hours["day"][0], hours["day"][-1])


def won_s(late: pl.DataFrame, present: Radio, repaired: Radio) -> np.ndarray:
    """Return how much of each row's late data a better radio would have delivered."""
    distances_m = late["distance_m"].to_numpy()
    before = chances_at(distances_m, *present.range_m, present.uptime)
    after = chances_at(distances_m, *repaired.range_m, repaired.uptime)
    # The present radio has missed this data, so only the chance that it leaves can be won.
    chances = np.maximum(after - before, 0) / np.maximum(1 - before, 1e-6)
    return chances * late["late_s"].to_numpy()


def _between(since: datetime, ended: datetime | None) -> pl.Expr:
    """Return whether a row's hour overlaps this time."""
    until_s = ended.timestamp() if ended else np.inf
    return pl.col("hour_s").is_between(since.timestamp() - HOUR_S, until_s, closed="none")
