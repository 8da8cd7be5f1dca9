"""Silences: runs of missed approaches that a device's own record makes all but impossible.

A miss has two devices, and only one need be dead. So the most unlikely run is explained first, and
its misses then count neither against the other devices nor in anyone's record.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from datetime import UTC, date, datetime

import numpy as np
import polars as pl

from pipeline import words
from pipeline.measuring import record
from pipeline.measuring.record import HEARD, LONE, MISSED, UNNAMED, Record
from pipeline.sources.uploads.device_maps import GATEWAY, KINDS, SENSOR, Kind

SHORTEST_S = 3 * 3600
# The others' record counts as this many of a device's own approaches: if it has been heard, or not.
OTHERS_BESIDE_OWN = 2
OTHERS_ALONE = 20
# A miss says something only where at least this part of the approaches is usually heard.
TELLING_CHANCE = 0.2
# Real links lose in bursts: on one drive, 61% of the messages after a loss were lost too. So a miss
# this soon after the same bus's last one is never less likely than that.
BURST_S = 900
MISSED_IN_A_BURST = 0.6
BORNE_OUT_BY = 0.1  # The part of a run's misses whose other device is heard again later.
ROUNDS = 3


@dataclass(frozen=True)
class Silence:
    kind: str
    id: str
    since: datetime
    confirmed: datetime
    ended: datetime | None = None
    share_lost: float | None = None  # Its repair gain.
    cost_first_day: date | None = None
    cost_last_day: date | None = None

    def in_words(self, timezone: str, name: str | None = None) -> str:
        """Return a sentence that says which device is silent, since when, and at what cost."""
        subject = f"The sensor of bus {self.id}"
        if self.kind == GATEWAY.name:
            subject = f"The gateway at {words.stop(self.id, name)}"
        said = f"{subject} has been silent since {words.local(self.since, timezone)}"
        if self.share_lost is None:
            return f"{said}."
        cost = words.cost(self.share_lost, self.cost_first_day, self.cost_last_day)
        return f"{said}, which costs {cost}."

    def part_of(self, bounds_s: tuple[int, int]) -> float:
        """Return the part of the time between two seconds that lies in this silence."""
        start, end = bounds_s
        until = min(end, self.ended.timestamp()) if self.ended else end
        return max(0, until - max(start, self.since.timestamp())) / (end - start)


@dataclass(frozen=True)
class Verdict:
    silences: list[Silence]
    doubtful: set[tuple[str, str]]  # The kind and id of each device whose last misses are many.
    approaches: pl.DataFrame  # The heard and the missed, without those that a silence explains.


@dataclass(frozen=True)
class _Run:
    """A device's missed approaches from one sign of life to the next."""

    kind: Kind
    id: str
    rows: np.ndarray
    ended_t: int | None


@dataclass(frozen=True)
class _Weighed:
    log_chance: float
    silence: Silence | None


def find(approaches: pl.DataFrame, known: Iterable[Silence] = ()) -> Verdict:
    """Judge approaches that are in order of time. `known` silences began before the first."""
    rows = _counted(approaches)
    evidence = _Evidence(rows)
    runs = [run for kind in (GATEWAY, SENSOR) for run in _runs(rows, kind)]
    silences = [_continued(each, rows, evidence) for each in known]
    for _ in range(ROUNDS):
        suspects = _likeliest_first(runs, evidence)
        for run in suspects:
            silence = evidence.weigh(run).silence
            if silence:
                silences.append(silence)
                evidence.explain(run.rows)
        if not suspects:
            break
    doubtful = {
        (run.kind.name, run.id)
        for run in runs
        if run.ended_t is None and evidence.weigh(run).log_chance < np.log(record.SUSPICIOUS)
    }
    silences.sort(key=lambda each: (each.since, each.kind, each.id))
    return Verdict(silences, doubtful, rows.filter(evidence.counts))


def _likeliest_first(runs: list[_Run], evidence: "_Evidence") -> list[_Run]:
    """Return the runs that look like silences. One that no live device bears out comes last."""
    weighed = [(evidence.weigh(run), run) for run in runs]
    suspects = [(own.log_chance, run) for own, run in weighed if own.silence]
    suspects.sort(key=lambda each: (not evidence.is_borne_out(each[1]), each[0]))
    return [run for _, run in suspects]


def _counted(approaches: pl.DataFrame) -> pl.DataFrame:
    """Return the approaches that count as evidence.

    If the log never names a gateway, an upload near its pole is taken to be that gateway's.
    """
    is_named = pl.col("outcome").is_in([HEARD, LONE]).any().over("stop_id")
    outcome = pl.col("outcome")
    unnamed = pl.when(is_named).then(pl.lit(record.EXCUSED)).otherwise(pl.lit(HEARD))
    rows = approaches.with_columns(
        outcome=pl.when(outcome == UNNAMED).then(unnamed).otherwise(outcome)
    )
    return rows.filter(outcome.is_in([HEARD, MISSED, LONE]))


def _runs(rows: pl.DataFrame, kind: Kind) -> Iterator[_Run]:
    device = kind.target
    is_a_sign = pl.col("outcome") != MISSED
    numbered = rows.with_row_index("row").drop_nulls(device)
    numbered = numbered.with_columns(
        run=is_a_sign.cum_sum().over(device),
        ended_t=pl.when(is_a_sign).then("t").backward_fill().over(device),
    )
    runs = numbered.filter(~is_a_sign).group_by(device, "run", maintain_order=True)
    summaries = runs.agg("row", pl.first("ended_t"), lasts_s=pl.max("t") - pl.min("t"))
    may_matter = (pl.col("lasts_s") >= SHORTEST_S) | pl.col("ended_t").is_null()
    for own in summaries.filter(may_matter, pl.col("row").list.len() > 1).to_dicts():
        yield _Run(kind, own[device], np.array(own["row"]), own["ended_t"])


def _continued(silence: Silence, rows: pl.DataFrame, evidence: "_Evidence") -> Silence:
    device = KINDS[silence.kind].target
    own = rows.with_row_index("row").filter(pl.col(device) == silence.id)
    signs = own.filter(pl.col("outcome") != MISSED)["t"]
    if signs.is_empty():
        evidence.explain(own["row"].to_numpy())
        return replace(silence, ended=None)
    evidence.explain(own.filter(pl.col("t") < signs[0])["row"].to_numpy())
    return replace(silence, ended=instant(signs[0]))


def _since_the_last_of_its_bus_s(buses: np.ndarray, t: np.ndarray) -> np.ndarray:
    """Return how long before each miss the same bus's previous miss was, or infinity."""
    by_bus = np.argsort(buses, kind="stable")
    is_same_bus = np.diff(buses[by_bus]) == 0
    after_s = np.full(len(t), np.inf)
    after_s[by_bus[1:][is_same_bus]] = np.diff(t[by_bus])[is_same_bus]
    return after_s


def instant(t: int) -> datetime:
    """Return the instant of a second that is counted from 1970."""
    return datetime.fromtimestamp(int(t), UTC)


class _Evidence:
    """The record of every device, from the approaches that no silence explains."""

    def __init__(self, rows: pl.DataFrame) -> None:
        self.counts = (rows["outcome"] != LONE).to_numpy().copy()
        self._is_heard = (rows["outcome"] == HEARD).to_numpy()
        self._bands = record.band_of(rows["least_m"])
        self._t = rows["t"].to_numpy()
        # For each kind: the device of each row, and the heard and missed by device and band.
        self._devices = {}
        self._tallies = {}
        for kind in (GATEWAY, SENSOR):
            devices = rows[kind.target].rank("dense").fill_null(0).to_numpy()
            self._devices[kind] = devices
            self._tallies[kind] = np.zeros((2, devices.max(initial=0) + 1, record.BANDS), np.int64)
        self._tally(np.flatnonzero(self.counts), 1)
        last_heard = pl.col("t").filter(pl.col("outcome") != MISSED).max()
        self._is_heard_later = {
            kind: rows.select((last_heard.over(kind.target) > pl.col("t")).fill_null(False))
            .to_series()
            .to_numpy()
            for kind in (GATEWAY, SENSOR)
        }

    def is_borne_out(self, run: _Run) -> bool:
        other = SENSOR if run.kind is GATEWAY else GATEWAY
        return bool(self._is_heard_later[other][run.rows].mean() >= BORNE_OUT_BY)

    def explain(self, rows: np.ndarray) -> None:
        rows = rows[self.counts[rows]]
        self._tally(rows, -1)
        self.counts[rows] = False

    def weigh(self, run: _Run) -> _Weighed:
        rows = run.rows[self.counts[run.rows]]
        if not len(rows):
            return _Weighed(0, None)
        chances, usual = self._chances(run.kind, rows)
        telling = usual >= TELLING_CHANCE
        rows = rows[telling]
        if not len(rows):
            return _Weighed(0, None)
        t = self._t[rows]
        after_s = _since_the_last_of_its_bus_s(self._devices[SENSOR][rows], t)
        least = np.where(after_s < BURST_S, MISSED_IN_A_BURST, 0)
        log_chances = np.cumsum(np.log(np.maximum(chances[telling], least)))
        others = self._devices[SENSOR if run.kind is GATEWAY else GATEWAY][rows]
        is_sure = (
            (log_chances < np.log(record.NO_LONGER_CHANCE))
            & (t - t[0] >= SHORTEST_S)
            & (np.cumsum(others != others[0]) > 0)
        )
        if not is_sure.any():
            return _Weighed(log_chances[-1], None)
        ended = None if run.ended_t is None else instant(run.ended_t)
        silence = Silence(run.kind.name, run.id, instant(t[0]), instant(t[is_sure][0]), ended)
        return _Weighed(log_chances[-1], silence)

    def _chances(self, kind: Kind, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the chance of each miss in a run, and that to be heard there but for the run."""
        bands = self._bands[rows]
        tallies = self._tallies[kind]
        whole = Record(*tallies[:, self._devices[kind][rows[0]]])
        others = Record(*tallies.sum(axis=1)).without(whole).chances()
        own = whole.without(Record.of(bands, np.zeros(len(bands), bool)))
        weight = OTHERS_BESIDE_OWN if own.heard.any() else OTHERS_ALONE
        chances = own.chances_of_misses(bands, others, weight)
        usual = ((own.heard + weight * others) / (own.heard + own.missed + weight))[bands]
        if kind is SENSOR:  # Its bus may have moved to a line whose gateways are weak.
            gateways = self._devices[GATEWAY][rows]
            heard, missed = self._tallies[GATEWAY][:, gateways, bands]
            places = gateways * record.BANDS + bands
            missed = missed - np.bincount(places)[places]
            theirs = (heard + others[bands]) / (heard + missed + 1)
            return np.maximum(chances, 1 - theirs), np.minimum(usual, theirs)
        return chances, usual

    def _tally(self, rows: np.ndarray, step: int) -> None:
        outcome = np.where(self._is_heard[rows], 0, 1)
        for kind, devices in self._devices.items():
            np.add.at(self._tallies[kind], (outcome, devices[rows], self._bands[rows]), step)
