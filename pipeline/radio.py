"""How far the gateways reach, and how often they work."""

import re
from dataclasses import asdict, dataclass, replace
from typing import Any

from pipeline import words

MAX_RANGE_M = 2000
# A set is also scored with its range divided by these, and with its uptime so much lower.
SHORTER_BY = (1.5, 3, 6)
LESS_UPTIME = 0.05
_METRES = r"(\d+(?:\.\d{1,2})?)\s*m?"


@dataclass(frozen=True, kw_only=True)
class Radio:
    """Each gateway's reach is equally likely anywhere in the range, and each fails by itself."""

    range_m: tuple[float, float]
    uptime: float
    along_legs: bool  # Whether a bus is followed between its fixes, or seen only at them.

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
        return asdict(self)

    def worse(self) -> list["Radio"]:
        """Return three radios with a shorter range and one that fails more, all along the legs."""
        low, high = self.range_m
        own = replace(self, along_legs=True)
        shorter = [replace(own, range_m=(low / by, high / by)) for by in SHORTER_BY]
        return [*shorter, replace(own, uptime=max(round(self.uptime - LESS_UPTIME, 12), 0))]

    def in_words(self) -> str:
        """Say in one sentence what a share takes for granted."""
        often = (
            "always work"
            if self.uptime == 1
            else f"work {words.goal_percent(self.uptime)} of the time"
        )
        seen = (
            "follows each bus between its positions"
            if self.along_legs
            else "sees a bus only at its positions"
        )
        return (
            f"This assumes gateways that reach {words.metres(*self.range_m)} and {often}, "
            f"and {seen}."
        )

    def delays_in_words(self) -> str:
        """Say which radio the delays, and the sizes that follow from them, are for."""
        return (
            f"Waits and sizes are for gateways that all work and reach {self.far_end_in_words()}."
        )

    def far_end_in_words(self) -> str:
        return words.metres(self.range_m[1], self.range_m[1])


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
