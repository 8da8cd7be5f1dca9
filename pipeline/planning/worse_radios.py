"""What a set of sinks delivers if the radio is worse than assumed."""

from collections.abc import Callable
from dataclasses import replace
from datetime import date
from functools import partial
from typing import Any

import numpy as np

from pipeline import progress, threads
from pipeline.mobility import passes
from pipeline.planning.answers import WorseRadio
from pipeline.planning.day_range import DayReader
from pipeline.planning.stop_lists import PlacedSinks
from pipeline.radio import Radio
from pipeline.selection import scoring
from pipeline.selection.scoring import Delivery
from pipeline.selection.traces import Passes
from pipeline.warehouse import fixes

# Two days of Rio, or three months of a small city.
MOST_FIXES = 11_000_000


def fields(
    reader: DayReader, gateways_on: Callable[[date], PlacedSinks], within_s: int
) -> dict[str, Any]:
    """Return an answer's fields on worse radios, from the days read or from a sample of them."""
    sampled = _sample(reader)
    by_day: list[list[Delivery]] = []
    for nth in progress.counted(sampled, "Trying worse radios"):
        own = gateways_on(reader.used[nth])
        traces = passes.find(reader.legs[nth], own.radio, own.sinks)  # None reaches further.
        score = partial(_delivery, traces, own.sinks, within_s)
        by_day.append(list(threads.in_order(score, own.radio.worse())))
    radios = gateways_on(reader.used[-1]).radio.worse()
    return {
        "if_radio_is_worse": [
            WorseRadio(**worse.as_keys(), delivered_share=scoring.combined(scores).share_of())
            for worse, *scores in zip(radios, *by_day, strict=True)
        ],
        "worse_radio_days": [reader.used[nth] for nth in sampled],
    }


def _delivery(traces: Passes, sinks: np.ndarray, within_s: int, radio: Radio) -> Delivery:
    return scoring.delivery(replace(traces, radio=radio), sinks, within_s)


def _sample(reader: DayReader) -> list[int]:
    """Return the numbers of days that are spread evenly over the range."""
    sizes = [fixes.of_day(reader.home, day).record.fixes for day in reader.used]
    count = min(max(1, len(sizes) * MOST_FIXES // sum(sizes)), len(sizes))
    return [(2 * n + 1) * len(sizes) // (2 * count) for n in range(count)]
