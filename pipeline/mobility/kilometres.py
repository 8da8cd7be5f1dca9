"""How much of the driving an answer counts. A share says nothing about the rest."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass

import polars as pl

from pipeline import words

IN_TRACES = "in traces"
# For each reason of `coverage`: what it means for a kilometre, and what to do about it.
_EXPLAINED = {
    "out of contact": (
        "driven far from any stop",
        "Check that the stops are complete, or use a wider --filter.",
    ),
    "piece too short": (
        "in stretches of driving that are too short to count",
        "Lower service.min_trace_s in the settings, or use a wider --filter.",
    ),
    "gap over the filter": (
        "of buses that exceed the maximum gap",
        "Use a wider --filter, or --model service.",
    ),
    "out of service": ("of buses that are out of service", "`trend trackers` names them."),
    "parked": ("of buses that count as parked", "See service.parked_m in the settings."),
    "in a garage": ("driven in a garage", "Check the garages' outlines."),
    "off duty": ("driven off duty", "See service.off_duty_lines in the settings."),
}


@dataclass(frozen=True)
class Kilometres:
    """The kilometres of a question's buses: those in traces, and the others by reason."""

    by_reason: Counter[str]

    @classmethod
    def of(cls, coverage: pl.DataFrame) -> "Kilometres":
        """Return the kilometres in some rows of `coverage`, by their reason."""
        return cls(Counter(dict(coverage.select("reason", "km").rows())))

    @classmethod
    def together(cls, days: Iterable["Kilometres"]) -> "Kilometres":
        """Return the sum of several days' kilometres."""
        return cls(sum((day.by_reason for day in days), Counter()))

    @property
    def counted_share(self) -> float:
        total = self.by_reason.total()
        return round(self.by_reason[IN_TRACES] / total, 5) if total else 1.0

    def warning(self, least_share: float) -> str | None:
        """Say what is left out and what to do, if less than that share is counted."""
        if self.counted_share >= least_share:
            return None
        reason, km = next(each for each in self.by_reason.most_common() if each[0] != IN_TRACES)
        what, remedy = _EXPLAINED[reason]
        part = words.percent(km / self.by_reason.total())
        return (
            f"That counts only {words.percent(self.counted_share)} of the kilometres that the "
            f"buses drove. The largest part left out, {part}, is {what} ({reason}). {remedy}"
        )
