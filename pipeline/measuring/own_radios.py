"""Each gateway's own radio, and the radio of a typical healthy gateway.

A gateway's radio is the one nearest to its own approaches. Some made-up approaches that follow the
fleet's radio are added, so that a gateway with few approaches is drawn towards the fleet.
"""

from dataclasses import dataclass
from datetime import date

import numpy as np
import polars as pl

from pipeline.measuring import changes, fitting
from pipeline.measuring.changes import Change
from pipeline.measuring.record import HEARD
from pipeline.radio import MAX_RANGE_M, Radio
from pipeline.selection.traces import chances_at

STEPS = 60
MADE_UP_FOR_THE_UPTIME = 3
MADE_UP_FOR_THE_RANGE = 20  # They are spread over all the distances.
# A gateway is healthy if it hears this part of what the best quarter of the gateways all do.
HEALTHY_FROM = 0.75
# A gateway is weak if it hears less than this part of what a typical gateway would.
WEAK_BELOW = 0.5
# A gateway has become clearly worse if it hears less than this part of what it used to.
WORSE_BELOW = 0.7
ENOUGH_EXPECTED = 20  # The approaches that a typical gateway would hear, for a verdict.


@dataclass(frozen=True)
class OwnRadio:
    """What a gateway's approaches show, apart from those in a silence."""

    radio: Radio
    approaches: int  # Those that the radio was fitted to.
    heard: int
    typically_heard: float  # How many of them a typical healthy gateway would have heard.
    change: Change | None = None
    earlier: Radio | None = None  # Before that change.

    @property
    def has_weakened(self) -> bool:
        return self.change is not None and self.change.heard_ratio < WORSE_BELOW

    @property
    def can_be_judged(self) -> bool:
        return self.typically_heard >= ENOUGH_EXPECTED

    @property
    def is_weak(self) -> bool:
        hears_little = self.can_be_judged and self.heard < WEAK_BELOW * self.typically_heard
        return hears_little or self.has_weakened

    def radio_on(self, day: date) -> Radio:
        """Return the radio that the gateway had on a day, before or after its change."""
        if self.change and self.earlier and day < self.change.since:
            return self.earlier
        return self.radio


@dataclass(frozen=True)
class OwnRadios:
    typical: Radio  # That of a typical healthy gateway.
    by_stop: dict[str, OwnRadio]

    @property
    def are_measured(self) -> bool:
        """Whether there are enough approaches to say something even of a gateway that has few."""
        return sum(own.approaches for own in self.by_stop.values()) >= 10 * ENOUGH_EXPECTED

    def of_stop(self, stop_id: str) -> OwnRadio:
        """Return a gateway's own radio. One that was never approached is taken to be typical."""
        return self.by_stop.get(stop_id) or OwnRadio(self.typical, 0, 0, 0)


def fit(
    approaches: pl.DataFrame,
    first_day: date,
    range_m: tuple[float, float],
    *,
    on_a_timer: bool = False,
) -> OwnRadios:
    """Return the radios that fit these approaches, which have a `day` and are heard or missed.

    A radio is fitted to the days from `first_day` on, or from the gateway's latest change if that
    is later. The days before show what it used to hear. `range_m` is assumed if the approaches
    cannot tell the fleet's range. If the sensors send `on_a_timer`, the gateways that hear the most
    are just those where buses wait, so the typical radio is that of all the gateways.
    """
    by_stop = {key: own for (key,), own in approaches.partition_by("stop_id", as_dict=True).items()}
    if not by_stop:
        return OwnRadios(Radio(range_m=range_m, uptime=1, along_legs=True), {})
    changed = {stop_id: changes.latest(own) for stop_id, own in sorted(by_stop.items())}
    recent = {}
    for stop_id, change in changed.items():
        own = by_stop[stop_id]
        unchanged = own.filter(pl.col("day") >= change.since) if change else own
        in_the_range = unchanged.filter(pl.col("day") >= first_day)
        is_enough = in_the_range.height >= 2 * fitting.ENOUGH_APPROACHES
        recent[stop_id] = in_the_range if is_enough else unchanged
    fleet = _fleet_radio(list(recent.values()), range_m)
    strengths = {stop_id: _strength(own, fleet) for stop_id, own in recent.items()}
    least_strength = HEALTHY_FROM * np.quantile(list(strengths.values()), 0.75)
    healthy = [own for stop_id, own in recent.items() if strengths[stop_id] >= least_strength]
    typical = fleet if on_a_timer else _fleet_radio(healthy, fleet.range_m)
    fitter = _Fitter(fleet, approaches["least_m"].to_numpy().max())
    radios = {}
    for stop_id, own in recent.items():
        change = changed[stop_id]
        before = by_stop[stop_id].filter(pl.col("day") < change.since) if change else None
        radios[stop_id] = OwnRadio(
            fitter.radio(own),
            approaches=own.height,
            heard=int(_is_heard(own).sum()),
            typically_heard=_expected(own, typical),
            change=change,
            earlier=None if before is None else fitter.radio(before),
        )
    return OwnRadios(typical, radios)


class _Fitter:
    """Fits one gateway's radio at a time, on a grid of distances that all gateways share."""

    def __init__(self, fleet: Radio, furthest_m: float) -> None:
        self._fleet = fleet
        self._step_m = min(max(furthest_m, fleet.range_m[1]), MAX_RANGE_M) / STEPS
        self._shapes = fitting.Shapes(STEPS, STEPS)
        distances_m = np.arange(STEPS + 1) * self._step_m
        self._fleet_chances = chances_at(distances_m, *fleet.range_m, fleet.uptime)

    def radio(self, approaches: pl.DataFrame) -> Radio:
        steps = np.rint(approaches["least_m"].to_numpy() / self._step_m).astype(np.int64)
        steps = np.minimum(steps, STEPS)
        made_up = MADE_UP_FOR_THE_RANGE / STEPS
        scaled = np.minimum(_strength(approaches, self._fleet) * self._fleet_chances, 1)
        made = np.bincount(steps, minlength=STEPS + 1) + made_up
        heard = np.bincount(steps, _is_heard(approaches), STEPS + 1) + made_up * scaled
        uptimes, errors = self._shapes.uptimes_and_errors(made, heard)
        best = np.argmin(errors)
        low_m = round(self._shapes.low[best] * self._step_m)
        high_m = max(round(self._shapes.high[best] * self._step_m), 1)
        return Radio(range_m=(low_m, high_m), uptime=float(uptimes[best]), along_legs=True)


def _fleet_radio(gateways: list[pl.DataFrame], range_m: tuple[float, float]) -> Radio:
    """Return one radio for all these gateways. If their approaches show no range, use this one."""
    fitted = fitting.fit(pl.concat(gateways))
    low_m, high_m = (min(end, MAX_RANGE_M) for end in fitted.range_m or range_m)
    uptime = fitted.uptime
    if uptime is None:
        never_down = Radio(range_m=(low_m, high_m), uptime=1, along_legs=True)
        uptime = min(float(np.mean([_strength(own, never_down) for own in gateways])), 1)
    return Radio(range_m=(low_m, high_m), uptime=uptime, along_legs=True)


def _strength(approaches: pl.DataFrame, radio: Radio) -> float:
    """Return how much a gateway hears, as a multiple of what this radio would hear."""
    heard = _is_heard(approaches).sum() + MADE_UP_FOR_THE_UPTIME
    return float(heard / (_expected(approaches, radio) + MADE_UP_FOR_THE_UPTIME))


def _expected(approaches: pl.DataFrame, radio: Radio) -> float:
    return float(chances_at(approaches["least_m"].to_numpy(), *radio.range_m, radio.uptime).sum())


def _is_heard(approaches: pl.DataFrame) -> np.ndarray:
    return (approaches["outcome"] == HEARD).to_numpy()
