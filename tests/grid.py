"""A tiny made-up town, and its model counted second by second without the product's code.

Buses wander along a grid of streets from 08:00 to 19:00, a fix a minute. Each is one trace with
closed ends under either model, and changes its line at 14:00.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
import polars as pl

import pipeline
from pipeline import days

COLUMNS = 6
ROWS = 4
BLOCK_M = 900
STEPS_A_BLOCK = 3
# Each bus's two lines. A line keeps to its own columns.
BUSES = {"b0": "AB", "b1": "BC", "b2": "CA", "b3": "AB"}
FIRST_COLUMN = {"A": 0, "B": 1, "C": 3}
METRES_PER_DEGREE = np.array([102_560, 110_740])


def _degrees(metres):
    lon, lat = (np.asarray(metres) / METRES_PER_DEGREE + [-43.3, -22.9]).round(6).T
    return {"lat": lat, "lon": lon}


_CORNERS = np.array([(x, y) for x in range(COLUMNS) for y in range(ROWS)])
STOPS = pl.DataFrame(
    {
        "stop_id": [f"s{x}{y}" for x, y in _CORNERS],
        "name": [f"Simulated corner {x}, {y}" for x, y in _CORNERS],
        **_degrees(
            BLOCK_M * _CORNERS + np.random.default_rng(0).uniform(-120, 120, _CORNERS.shape)
        ),
    }
)


@cache
def fixes(day, minutes_a_block=STEPS_A_BLOCK):
    rng = np.random.default_rng(day.toordinal())
    frames = []
    start = days.bounds_s(day, "America/Sao_Paulo")[0] + 8 * 3600
    minutes = np.arange(11 * 60 + 1)
    for bus, lines in BUSES.items():
        corners = [np.array([FIRST_COLUMN[lines[0]], 0])]
        while (minute := len(corners) * minutes_a_block) <= minutes[-1] + minutes_a_block:
            west = FIRST_COLUMN[lines[minute > 360]]
            x, y = step = corners[-1] + rng.permutation([0, rng.choice([-1, 1])])
            if 0 <= y < ROWS and abs(x - west - 1) <= max(1, abs(corners[-1][0] - west - 1)):
                corners.append(step)
        at = minutes_a_block * np.arange(len(corners))
        metres = BLOCK_M * np.column_stack([np.interp(minutes, at, a) for a in np.array(corners).T])
        line = [lines[int(minute >= 360)] for minute in minutes]
        frames.append(
            pl.DataFrame(
                {"bus_id": bus, "t": start + 60 * minutes, "line": line, **_degrees(metres)}
            )
        )
    return pl.concat(frames)


def import_days(home, span, **options):
    rows = pl.concat(fixes(day, **options) for day in span)
    instant = pl.from_epoch("t").dt.replace_time_zone("UTC")
    pipeline.import_gps(rows.with_columns(instant=instant).drop("t"), home)


def in_space(places):
    lat, lon = (np.radians(places[name].to_numpy()) for name in ("lat", "lon"))
    normal = 6378137 / np.sqrt(1 - 0.00669437999014 * np.sin(lat) ** 2)
    ring = normal * np.cos(lat)
    height = normal * 0.99330562000986 * np.sin(lat)
    return np.column_stack([ring * np.cos(lon), ring * np.sin(lon), height])


@dataclass
class Seconds:
    """A trace's counted seconds of data: each one's line, its wait, and whether it meets a sink."""

    bus: str
    line: np.ndarray
    wait_s: np.ndarray  # Until the next sink, or else the trace's end.
    arrives: np.ndarray
    delivered: np.ndarray  # The chance that it arrives in time.


def passes_of(t, points, stop):
    """Return the time and the distance of each fix, and of each leg's closest point inside it."""
    legs = np.diff(points, axis=0)
    to_stop = stop - points
    along = (to_stop[:-1] * legs).sum(axis=1) / (legs * legs).sum(axis=1)
    inside = (along > 0) & (along < 1)
    closest_m = np.linalg.norm(to_stop[:-1] - along[:, None] * legs, axis=1)
    times = np.append(t, np.round(t[:-1] + 60 * along)[inside]).astype(int)
    return times, np.append(np.linalg.norm(to_stop, axis=1), closest_m[inside])


def count(
    day,
    sinks,
    within_s,
    radius_m=300,
    interpolate_s=None,
    min_contact_s=0,
    buses=None,
    lines=None,
    range_m=None,
    uptime=None,
    own_radios=None,
):
    """Return the seconds of each bus that has counted data. `own_radios` are by stop."""
    by_bus = []
    is_sink = STOPS["stop_id"].is_in(list(sinks)).to_numpy()
    usual = (*(range_m or (radius_m, radius_m)), uptime or 1)
    radios = [(own_radios or {}).get(sink, usual) for sink in STOPS["stop_id"].filter(is_sink)]
    for (bus,), own in fixes(day).group_by("bus_id", maintain_order=True):
        t = own["t"].to_numpy()
        step_s = interpolate_s or 60
        at_fixes = in_space(own)
        instants = np.arange(t[0], t[-1] + 1, step_s)
        points = np.column_stack([np.interp(instants, t, axis) for axis in at_fixes.T])
        near = np.linalg.norm(points[:, None] - in_space(STOPS), axis=2) <= radius_m
        for column in near.T:
            edges = np.flatnonzero(np.diff(column, prepend=False, append=False)).reshape(-1, 2)
            for first, after in edges[np.diff(edges)[:, 0] * step_s < min_contact_s]:
                column[first:after] = False
        moments = instants[near.any(axis=1)]
        seconds = np.arange(moments[0], moments[-1])
        shown_at = moments[np.searchsorted(moments, seconds, side="right") - 1]
        line = own["line"].to_numpy().astype("U1")[np.searchsorted(t, shown_at, side="right") - 1]
        counted = np.isin(line, lines or list(FIRST_COLUMN))
        if bus not in (buses or BUSES) or not counted.any():
            continue
        if range_m or uptime or own_radios:
            passes = [passes_of(t, at_fixes, stop) for stop in in_space(STOPS)[is_sink]]
        else:
            passes = [(instants[column], np.zeros(column.sum())) for column in near.T[is_sink]]
        missed = np.ones(len(seconds))
        met = []
        for (times, distances_m), (low, high, working) in zip(passes, radios, strict=True):
            heard = (distances_m <= high) & (working > 0) & (times <= moments[-1])
            best = np.zeros(len(seconds))
            for at, distance_m in zip(times[heard] - seconds[0], distances_m[heard], strict=True):
                chance = 1 if distance_m <= low else (high - distance_m) / (high - low)
                before = best[max(at - within_s, 0) : max(at, 0)]
                np.maximum(before, chance * working, out=before)
            missed = missed * (1 - best)
            met = [*met, *times[heard]]
        following = np.searchsorted(sorted(met), seconds[counted], side="right")
        wait_s = np.array([*sorted(met), moments[-1]])[following] - seconds[counted]
        by_bus.append(
            Seconds(bus, line[counted], wait_s, following < len(met), 1 - missed[counted])
        )
    return by_bus
