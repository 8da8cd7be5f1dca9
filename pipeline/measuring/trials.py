"""Trying the gateways' own radios, and a new gateway at every stop, on a sample of the traces.

The radios that fit the approaches expect a little less than arrives. A bus often passes a gateway
twice within the time limit, and the model of a radio gives it one chance. So all the uptimes are
adjusted together, as if each pass were some number of tries, until they expect what was measured.
"""

from dataclasses import replace
from datetime import date

import numpy as np
import polars as pl

from pipeline import days
from pipeline.measuring import late_data, repairs
from pipeline.measuring.hearing import Hearing
from pipeline.measuring.own_radios import OwnRadios
from pipeline.measuring.repairs import Gain
from pipeline.measuring.shares import Spans, stop_ids_by_number
from pipeline.measuring.silences import Silence
from pipeline.mobility import passes
from pipeline.mobility.legs import Legs
from pipeline.planning.answers import Stop
from pipeline.radio import MAX_RANGE_M, Radio
from pipeline.selection import scoring
from pipeline.selection.delivery.sampling import drawn
from pipeline.selection.traces import Passes, mask
from pipeline.sources.uploads.device_maps import GATEWAY, SENSOR
from pipeline.warehouse import stops as stop_store

TRIED_DAYS = 14  # Counted back from the last logged day of a range.
SAMPLED_S = 4000 * 3600  # Of traces, on all those days together.
TRIES = (0.7, 1, 1.4, 2)


def with_tries(radio: Radio, tries: float) -> Radio:
    """Return a radio whose uptime is the chance that one of so many tries succeeds."""
    return replace(radio, uptime=1 - (1 - radio.uptime) ** tries)


class Trials:
    """Gathers the trials of some days, which are added one at a time."""

    def __init__(
        self, radios: OwnRadios, silences: list[Silence], tried_days: list[date], within_s: int
    ) -> None:
        self._radios = radios
        self._silences = silences
        self._tried_days = tried_days
        self.within_s = within_s
        self._arrived_s = 0.0
        self._expected_s = np.zeros(len(TRIES))
        self._measured_s: dict[date, float] = {}
        self._won: list[pl.DataFrame] = []

    def add(self, heard: Hearing, uploads: pl.DataFrame, legs: Legs) -> None:
        """Try a day, if it is one of those to try. `uploads` include the days beside it."""
        if heard.day not in self._tried_days:
            return
        whole = legs.outline
        part = SAMPLED_S / len(self._tried_days) / whole.seconds.sum()
        if part < 1:
            legs = legs.take(drawn(whole.count, part, heard.day.toordinal()))
        traces = legs.outline
        spans = Spans.of(traces, heard.holes, self.within_s)
        if not spans.counts.any():
            return
        own = [each.radio_on(heard.day) for each in self._radios.by_stop.values()]
        reach_m = min(max(each.range_m[1] for each in [self._radios.typical, *own]), MAX_RANGE_M)
        furthest = Radio(range_m=(0, reach_m), uptime=1, along_legs=True)
        passing = passes.find(legs, furthest, np.ones(traces.stop_count, bool))
        late = spans.late(traces, uploads, self.within_s)
        gateways = stop_ids_by_number(heard.gateways, legs)
        bounds_s = days.bounds_s(heard.day, legs.settings.timezone)

        silent = [
            each.id
            for each in self._silences
            if each.kind == SENSOR.name and each.part_of(bounds_s)
        ]
        counts = spans.counts & ~spans.rows["bus_id"].is_in(silent).to_numpy()
        self._arrived_s += spans.arrived_s(late)[counts].sum()
        radios = {
            stop: self._radios.of_stop(stop_id).radio_on(heard.day)
            for stop, stop_id in gateways.items()
        }
        working = {
            stop: self._working_part(stop_id, bounds_s) for stop, stop_id in gateways.items()
        }
        self._expected_s += self._expected_by_tries(passing, radios, working, spans)[:, counts].sum(
            axis=1
        )

        could_be_heard = late_data.of_heard_buses(spans, late, heard.heard_buses)
        by_stop = late_data.by_stop(passing, could_be_heard, self.within_s)
        by_stop = by_stop.filter(~pl.col("stop").is_in(list(gateways)))
        nothing = replace(self._radios.typical, uptime=0)
        won_s = repairs.won_s(by_stop, nothing, self._radios.typical)
        won = legs.stops.select(stop_store.FIELDS).with_columns(
            won_s=np.bincount(by_stop["stop"], won_s, traces.stop_count)
        )
        self._won.append(won.filter(pl.col("won_s") > 0))
        self._measured_s[heard.day] = float(spans.rows["seconds"].to_numpy()[spans.counts].sum())

    def tries(self) -> float:
        """Return the number of tries with which the own radios expect what really arrived."""
        if self._expected_s[-1] <= self._expected_s[0]:
            return 1
        return float(np.interp(self._arrived_s, self._expected_s, TRIES))

    def best_new_gateway(self) -> tuple[Stop, Gain] | None:
        """Return the stop at which a typical gateway would have won the most, and that gain."""
        if not any(each.height for each in self._won):
            return None
        by_stop = pl.concat(self._won).group_by("stop_id")
        sums = by_stop.agg(pl.last("name", "lat", "lon"), pl.sum("won_s"))
        *place, won_s = sums.sort(-pl.col("won_s"), "stop_id").row(0)
        share = round(won_s / sum(self._measured_s.values()), 5)
        return Stop(*place), Gain(share, min(self._measured_s), max(self._measured_s))

    def _working_part(self, stop_id: str, bounds_s: tuple[int, int]) -> float:
        own = [each for each in self._silences if (each.kind, each.id) == (GATEWAY.name, stop_id)]
        return max(1 - sum(each.part_of(bounds_s) for each in own), 0)

    def _expected_by_tries(
        self, passing: Passes, radios: dict[int, Radio], working: dict[int, float], spans: Spans
    ) -> np.ndarray:
        """Return each span's seconds that are expected to arrive, in a row for each of TRIES."""
        sinks = mask(passing.stop_count, list(radios))
        at_gateways = passing.only(sinks)
        rows = []
        for tries in TRIES:
            own = {}
            for stop, radio in radios.items():
                tried = with_tries(radio, tries)
                own[stop] = replace(tried, uptime=tried.uptime * working[stop])
            traces = replace(at_gateways, radio=self._radios.typical.with_own(own))
            late_s = scoring.late_between(traces, sinks, self.within_s, spans.edges)
            rows.append(spans.rows["seconds"].to_numpy() - late_s)
        return np.array(rows)
