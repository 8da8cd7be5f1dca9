"""The standing set and its events, as they lead every page."""

from dataclasses import dataclass
from datetime import date

import polars as pl

from pipeline import words
from pipeline.radio import Radio
from pipeline.warehouse import datasets, files, tables
from pipeline.warehouse.home import Home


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

    @property
    def subject(self) -> str:
        return "The whole city" if self.line is None else f"Line {self.line}"

    @property
    def page(self) -> str:
        """Its page under the reports. A line's name may hold anything, so it is not in the path."""
        return f"events/{self.started}-{files.fingerprint(self.line)[:8]}.html"

    def in_words(self) -> str:
        return " ".join(self.sentences())

    def sentences(self) -> list[str]:
        """Return what has happened, what it costs, its likely cause and its mend."""
        when = (
            f"was behind from {self.started} to {self.ended}"
            if self.ended
            else f"has been behind since {self.started}"
        )
        where = f", the most near {self.place}" if self.place else ""
        return [
            f"{self.subject} {when}: {words.percent(self.late_share)} of its data is late, where "
            f"{words.percent(self.usual_late_share)} is usual.",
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


@dataclass(frozen=True)
class Overview:
    sinks: pl.DataFrame  # Of the newest standing set.
    scores: pl.DataFrame
    events: list[DriftEvent]

    @classmethod
    def of(cls, home: Home) -> "Overview":
        version = datasets.STANDING.verified(home)
        sinks, scores, events = (
            tables.read(version, name)
            for name in ("standing_sinks", "standing_scores", "drift_events")
        )
        newest = sinks.filter(pl.col("valid_from") == pl.col("valid_from").max())
        return cls(newest, scores, [DriftEvent(**row) for row in events.to_dicts()])

    @property
    def open_events(self) -> list[DriftEvent]:
        return [event for event in self.events if not event.ended]

    @property
    def assumption(self) -> str | None:
        """One sentence on the radio that the headline's share is for."""
        radio = Radio.of_row(self.scores.row(-1, named=True)) if self.scores.height else None
        return radio.in_words() if radio else None

    @property
    def headline(self) -> str:
        """One sentence: what the standing set delivers, and what is open."""
        if self.scores.is_empty():
            return "There is no standing set to score yet; it comes with the first sound day."
        last = self.scores.row(-1, named=True)
        is_newest = last["valid_from"] == self.sinks["valid_from"][0]
        kind = (
            "provisional"
            if self.sinks["provisional"][0]
            else self.sinks["origin"][0]
            if is_newest
            else "earlier"
        )
        subjects = [event.subject[0].lower() + event.subject[1:] for event in self.open_events]
        if subjects:
            more = [f"{len(subjects) - 3} more"] if len(subjects) > 3 else []
            *others, final = subjects[:3] + more
            named = f"{', '.join(others)} and {final}" if others else final
            drift = f"{named} {'is' if len(subjects) == 1 else 'are'} behind"
        else:
            drift = (
                "nothing has drifted"
                if last["usual_share"] is not None
                else "it is too early to judge drift"
            )
        return (
            f"The {words.counted(last['sink_count'], f'{kind} sink')} delivered "
            f"{words.percent(last['delivered_share'])} of the data within "
            f"{words.duration(last['within_s'])} on {last['day']}, and {drift}."
        )
