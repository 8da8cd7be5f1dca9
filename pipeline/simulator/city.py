"""A seeded, made-up city: lines through a centre, weekday and weekend service, faulty trackers."""

from dataclasses import dataclass
from datetime import date
from functools import cached_property

import numpy as np
import polars as pl

from pipeline import days, rio

CENTRE = (-22.9, -43.3)
METRES_PER_DEGREE = np.array([102_560, 110_740])  # East and north, at the centre.
STOP_EVERY_M = 400
LINE_M = 16_000
SPEED_M_S = 5.5
LAYOVER_S = 420
REPORT_EVERY_S = 30
FIRST_LINE = 100
CHANGED_LINE = 1
GARAGE = np.array([9_000.0, -9_500.0])
# The buses planted to be out of service, and why.
FAULTY = {
    "SIM-PARKED": "never moved",
    "SIM-FROZEN": "frozen",
    "SIM-DEAD": "too few fixes",
    "SIM-JUMPY": "mostly jumps",
    "SIM-ASTRAY": "never near a stop",
}


@dataclass(frozen=True)
class City:
    """From `change_day` on, line 101 loops through a district that no bus served before.

    It does so until `change_until`, if that is given. From `slowing_from` on, all traffic loses
    `slowing` of its speed each week. The last `brt_lines` lines are heard by `sonda` alone.
    """

    seed: int = 1
    lines: int = 8
    buses_per_line: int = 6
    change_day: date | None = None
    timezone: str = "America/Sao_Paulo"
    change_until: date = date.max
    holidays: tuple[date, ...] = ()
    slowing_from: date = date.max
    slowing: float = 0.04
    brt_lines: int = 0

    @cached_property
    def _routes(self) -> list[np.ndarray]:
        rng = np.random.default_rng(self.seed)
        routes = []
        for line in range(self.lines):
            heading = np.pi * line / self.lines + np.cumsum(
                rng.normal(0, 0.06, LINE_M // STOP_EVERY_M)
            )
            route = np.cumsum(STOP_EVERY_M * np.column_stack([np.cos(heading), np.sin(heading)]), 0)
            routes.append(route - route[len(route) // 2] + rng.normal(0, 500, 2))
        return routes

    @cached_property
    def _loop(self) -> np.ndarray:
        """Return a ring of stops beyond the end of the line that changes."""
        end = self._routes[CHANGED_LINE][-1]
        outward = np.arctan2(end[1], end[0])
        radius_m = 3200
        turn = outward + np.pi + np.linspace(0, 2 * np.pi, 51)[1:-1]
        centre = end + radius_m * np.array([np.cos(outward), np.sin(outward)])
        return centre + radius_m * np.column_stack([np.cos(turn), np.sin(turn)])

    @cached_property
    def stops(self) -> pl.DataFrame:
        named = [
            (f"L{FIRST_LINE + n}", f"line {FIRST_LINE + n}", r) for n, r in enumerate(self._routes)
        ]
        return pl.concat(
            _placed(points).with_columns(
                stop_id=pl.Series(f"{prefix}-{n:02}" for n in range(len(points))),
                name=pl.Series(f"Simulated {name}, stop {n}" for n in range(len(points))),
            )
            for prefix, name, points in [*named, ("NEW", "new district", self._loop)]
        )

    def fixes(self, day: date) -> pl.DataFrame:
        """Return all the fixes of one day, which are the same each time."""
        rng = np.random.default_rng([self.seed, day.toordinal()])
        kind = "Sunday" if day in self.holidays else days.kind_of(day)
        frames = []
        speed_m_s = SPEED_M_S * (1 - self.slowing) ** max(
            0, (day - self.slowing_from).days // 7 + 1
        )
        running = {"weekday": 1, "Saturday": 2 / 3, "Sunday": 1 / 2}[kind]
        for line in range(self.lines):
            if kind != "weekday" and line % 4 == 3:  # Commuter lines rest at weekends.
                continue
            route = self._routes[line]
            trip = np.vstack([route, route[::-1]])
            if (
                line == CHANGED_LINE
                and self.change_day
                and self.change_day <= day <= self.change_until
            ):
                trip = np.vstack([route, self._loop, route[::-1]])
            for n in range(max(1, round(self.buses_per_line * running))):
                devices = _working_bus(
                    f"SIM-{FIRST_LINE + line}-{n}", str(FIRST_LINE + line), n, trip, speed_m_s, rng
                )
                is_brt = line >= self.lines - self.brt_lines
                frames += (
                    [devices[0].with_columns(provider=pl.lit(rio.BRT_PROVIDER))]
                    if is_brt
                    else devices
                )
        frames += _faulty_buses(self._routes[0], rng)
        start, end = days.bounds_s(day, self.timezone)
        return (
            pl.concat(frames)
            .filter(pl.col("t") < end - start)
            .with_columns(instant=pl.from_epoch(pl.col("t") + start).dt.replace_time_zone("UTC"))
            .drop("t")
        )


def _placed(points: np.ndarray) -> pl.DataFrame:
    lon, lat = (points / METRES_PER_DEGREE + CENTRE[::-1]).round(6).T
    return pl.DataFrame({"lat": lat, "lon": lon})


def _device(bus: str, line: str, provider: str, t: np.ndarray, points: np.ndarray) -> pl.DataFrame:
    labels = {"bus_id": bus, "line": line, "provider": provider}
    return _placed(points).with_columns(
        t=t.astype(np.int64), **{k: pl.lit(v) for k, v in labels.items()}
    )


def _working_bus(
    bus: str, line: str, n: int, trip: np.ndarray, speed_m_s: float, rng: np.random.Generator
) -> list[pl.DataFrame]:
    """Round trips from the line's first stop. Every third bus has a second device."""
    clock = 5 * 3600 + 900 * n + rng.uniform(0, 300)
    end = (21 + n % 3) * 3600
    if n == 0:  # The night bus is on the road at both midnights.
        clock = -rng.uniform(0, 3600)
        end = 25 * 3600
    times = [max(0, clock - 2700) if n else clock - 1]
    places = [trip[0]]
    legs_m = np.hypot(*np.diff(trip, axis=0).T)
    rested = n % 3 != 1
    while clock < end:
        legs_s = legs_m / speed_m_s * rng.uniform(0.95, 1.1) + LAYOVER_S * (legs_m == 0)
        times += list(
            clock + np.concatenate([[0], np.cumsum(legs_s + rng.uniform(0, 6, len(legs_s)))])
        )
        places += list(trip)
        clock = times[-1] + LAYOVER_S
        if not rested and clock > 11 * 3600:  # A long midday break.
            clock = clock + 5400
            rested = True
    t = np.arange(max(0, times[0]) + rng.integers(REPORT_EVERY_S), times[-1] + 60, REPORT_EVERY_S)
    points = np.column_stack([np.interp(t, times, np.array(places)[:, axis]) for axis in (0, 1)])
    devices = [_device(bus, line, "conecta", t, points + rng.normal(0, 5, points.shape))]
    if n % 3 == 2:
        devices.append(_device(bus, line, "zirix", t, points + rng.normal(35, 5, points.shape)))
    return devices


def _faulty_buses(route: np.ndarray, rng: np.random.Generator) -> list[pl.DataFrame]:
    t = np.arange(6 * 3600, 20 * 3600, 60)
    ring = 1500 * np.column_stack([np.cos(t / 300), np.sin(t / 300)])
    points = {
        "SIM-PARKED": GARAGE + rng.normal(0, 8, (len(t), 2)),
        "SIM-FROZEN": np.tile(route[5], (len(t), 1)),
        "SIM-DEAD": route[:4],
        "SIM-JUMPY": rng.uniform(-8000, 8000, (len(t), 2)),
        "SIM-ASTRAY": ring + np.array([-15_000, 12_000]),
    }
    return [_device(bus, "100", "maxtrack", t[: len(p)], p) for bus, p in points.items()]
