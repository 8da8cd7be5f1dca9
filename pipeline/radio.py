"""How far the gateways reach, and how often they work."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from pipeline import words

MAX_RANGE_M = 2000
# The columns in which a list of gateways gives each its own radio.
OWN_RADIO_COLUMNS = ("range_low_m", "range_high_m", "uptime")
# A set is also scored with its range divided by these, and with its uptime this much lower.
SHORTER_BY = (1.5, 3, 6)
LESS_UPTIME = 0.05
_METRES = r"(\d+(?:\.\d{1,2})?)\s*m?"


@dataclass(frozen=True, kw_only=True)
class Radio:
    """Each gateway's reach is equally likely anywhere in the range, and each fails by itself."""

    range_m: tuple[float, float]
    uptime: float
    along_legs: bool  # Whether a bus is followed between its fixes, or seen only at them.
    # The gateways that have a radio of their own, each by the number of its stop.
    own: tuple[tuple[int, "Radio"], ...] = ()

    @staticmethod
    def perfect(radius_m: float) -> "Radio":
        """Return what is assumed where no radio is given."""
        return Radio(range_m=(radius_m, radius_m), uptime=1.0, along_legs=False)

    @staticmethod
    def of_row(row: dict[str, Any]) -> "Radio | None":
        """Return a stored row's radio. A row from before radios were stored has none."""
        if row["range_m"] is None:
            return None
        low, high = row["range_m"]
        return Radio(range_m=(low, high), uptime=row["uptime"], along_legs=row["along_legs"])

    def as_keys(self) -> dict[str, Any]:
        """Return the radio as keys of a JSON object, or as columns of a row."""
        return {"range_m": self.range_m, "uptime": self.uptime, "along_legs": self.along_legs}

    def changed_to(self, low: str | None, high: str | None, uptime: str | None) -> "Radio":
        """Return the radio in a row of a list, whose blank cells are taken from this radio."""
        high_m = self.range_m[1] if high is None else _number(high)
        low_m = min(self.range_m[0], high_m) if low is None else _number(low)
        share = self.uptime
        if uptime is not None:
            share = _number(uptime[:-1]) / 100 if uptime.endswith("%") else _number(uptime)
        if not 0 <= share <= 1:
            raise ValueError(f"write the uptime {uptime} as a share from 0 to 1, or with a % sign")
        # A dead gateway needs no range.
        range_m = range_from((low_m, high_m)) if share or high_m else self.range_m
        return Radio(range_m=range_m, uptime=share, along_legs=True)

    def with_own(self, own: Mapping[int, "Radio"]) -> "Radio":
        """Return a radio under which these stops have their own, and the others have this one."""
        if not own:
            return self
        return replace(self, along_legs=True, own=tuple(sorted(own.items())))

    @property
    def furthest_m(self) -> float:
        """How far any gateway can reach."""
        return max([self.range_m[1], *(radio.range_m[1] for _, radio in self.own)])

    def worse(self) -> list["Radio"]:
        """Return three radios with a shorter range and one that fails more, all along the legs."""
        shorter = [self._worsened(shorter_by=by) for by in SHORTER_BY]
        return [*shorter, self._worsened(less_uptime=LESS_UPTIME)]

    def _worsened(self, shorter_by: float = 1, less_uptime: float = 0) -> "Radio":
        low, high = self.range_m
        return Radio(
            range_m=(low / shorter_by, high / shorter_by),
            uptime=max(round(self.uptime - less_uptime, 12), 0),
            along_legs=True,
            own=tuple((stop, radio._worsened(shorter_by, less_uptime)) for stop, radio in self.own),
        )

    def in_words(self) -> str:
        """Say in one sentence what a share takes for granted."""
        often = (
            "always work"
            if self.uptime == 1
            else f"work {words.goal_percent(self.uptime)} of the time"
        )
        seen = (
            "Buses are followed between their reported positions."
            if self.along_legs
            else "Buses are seen only at their reported positions."
        )
        reach = f"reach {words.metres(*self.range_m)} and {often}"
        if not self.own:
            return f"This assumes gateways that {reach}. {seen}"
        listed = words.counted(len(self.own), "gateway")
        return (
            f"This uses the range and the uptime that the list gives for {listed}. Any other "
            f"gateways are assumed to {reach}. {seen}"
        )

    def delays_in_words(self) -> str:
        """Say which radio the delays, and the sizes that follow from them, are for."""
        return (
            f"Waits and sizes are for gateways that all work and reach {self.far_end_in_words()}."
        )

    def far_end_in_words(self) -> str:
        """Say how far the gateways reach at most."""
        far_end = words.metres(self.range_m[1], self.range_m[1])
        return f"{far_end}, or as far as the list says" if self.own else far_end


@dataclass(frozen=True, kw_only=True)
class UnderRadio:
    """Figures that hold for one radio. Its fields can be read from them, as in their JSON."""

    radio: Radio

    @property
    def range_m(self) -> tuple[float, float]:
        return self.radio.range_m

    @property
    def uptime(self) -> float:
        return self.radio.uptime

    @property
    def along_legs(self) -> bool:
        return self.radio.along_legs

    @property
    def own_radios(self) -> int:
        """The number of gateways that have a radio of their own."""
        return len(self.radio.own)


def _number(written: str) -> float:
    try:
        return float(written.replace(",", "."))
    except ValueError:
        raise ValueError(f"{written[:20]!r} is not a number") from None


def range_from(given: Any) -> tuple[float, float]:
    """Read 100, "100", "100-300" and (100, 300) as a range."""
    ends = given if isinstance(given, list | tuple) else [given]
    if isinstance(given, str):
        match = re.fullmatch(
            rf"{_METRES}(?:\s*(?:-|\u2013|to)\s*{_METRES})?", given.strip().lower()
        )
        ends = [end for end in match.groups() if end] if match else []
    try:
        low, high = map(float, ends * 2 if len(ends) == 1 else ends)
    except (TypeError, ValueError):
        raise ValueError("write a range in metres as 100-300, or as one number") from None
    if low > high:
        raise ValueError(f"the range is reversed; write {high:g}-{low:g}")
    if not (low >= 0 and 0 < high <= MAX_RANGE_M):
        raise ValueError(f"a gateway must reach further than 0 m, and at most {MAX_RANGE_M:,} m")
    return low, high
