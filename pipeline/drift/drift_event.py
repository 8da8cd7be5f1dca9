"""A drift event as it is stored, and in words. `status` imports this, so it needs no library."""

from dataclasses import dataclass
from datetime import date
from enum import StrEnum

import msgspec

from pipeline import words
from pipeline.warehouse import datasets, files
from pipeline.warehouse.home import Home

MOVED_BUSES = "that the pilot's buses have moved to lines with few gateways"


class Outcome(StrEnum):
    """How an event ended. Only the first is good news."""

    RECOVERED = "recovered"
    LINE_GONE = "line gone"
    CANNOT_BE_JUDGED = "cannot be judged"

    def in_words(self, subject: str, started: date, ended: date) -> str:
        if self is Outcome.RECOVERED:
            return f"{subject} has recovered: the drift since {started} is over as of {ended}."
        if self is Outcome.LINE_GONE:
            return (
                f"{subject} has stopped running, so its drift since {started} is closed as of "
                f"{ended}. It was still behind when it last ran."
            )
        return (
            f"{subject} was behind since {started}, and that cannot be judged any more. Its days "
            "or its baseline's days have been removed or scored differently, so it may still be "
            "behind."
        )


@dataclass(frozen=True)
class DriftEvent:
    """A row of the `drift_events` view."""

    event_id: str
    line: str | None
    started: date
    confirmed: date
    ended: date | None
    late_share: float
    usual_late_share: float
    late_hours_per_day: float
    place: str | None
    cause: str
    additions: int
    mended_late_share: float
    outcome: Outcome | None  # None while it is open, and until an earlier release's is redone.
    is_pilot: bool | None

    @property
    def subject(self) -> str:
        return subject_of(self.line, is_pilot=bool(self.is_pilot))

    @property
    def page(self) -> str:
        """Its page under the reports. A line's name may hold anything, so it is not in the path."""
        return f"events/{self.started}-{files.fingerprint(self.line)[:8]}.html"

    def in_words(self) -> str:
        """Return the whole description of the event as one paragraph."""
        return " ".join(self.sentences())

    def sentences(self) -> list[str]:
        """Return what has happened, what it costs, its likely cause and its mend."""
        when = f"has been behind since {self.started}"
        if self.ended:
            how = f" ({self.outcome})" if self.outcome else ""
            when = f"was behind from {self.started} to {self.ended}{how}"
        data = "the data of the pilot's buses" if self.is_pilot else "its data"
        where = f", the most near {self.place}" if self.place else ""
        return [
            f"{self.subject} {when}: {words.percent(self.late_share)} of {data} is late, "
            f"against a baseline of {words.percent(self.usual_late_share)}.",
            f"That is {self.late_hours_per_day:,.1f} hours of data a day{where}.",
            f"The likely cause is {self.cause}.",
            self._mend_in_words(),
        ]

    def _mend_in_words(self) -> str:
        mended = words.percent(self.mended_late_share)
        if self.additions:
            more = words.counted(self.additions, "more sink")
            return f"{more} would bring the late part down to {mended}."
        if self.mended_late_share < (self.late_share + self.usual_late_share) / 2:
            return f"The newest standing set already brings the late part down to {mended}."
        return "No further stop would help."


def subject_of(line: str | None, *, is_pilot: bool) -> str:
    """Return what an event is about, as the start of a sentence."""
    if line is not None:
        return f"Line {line}"
    return "The pilot" if is_pilot else "The whole city"


def stored(home: Home) -> list[DriftEvent]:
    """Return every event, the earliest first."""
    version = datasets.STANDING.current(home)
    rows = version.record.events if version else []
    if version and rows is None:
        from pipeline.warehouse import tables  # An earlier release had them only in their table.

        rows = tables.read(version.verified(), "drift_events").to_dicts()
    return msgspec.convert(rows, list[DriftEvent])
