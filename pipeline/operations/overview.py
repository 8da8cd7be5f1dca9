"""The standing set and its events, as they lead every page."""

from collections import Counter
from dataclasses import dataclass
from datetime import date
from typing import Any

import polars as pl

from pipeline import days, words
from pipeline.config.settings import Settings
from pipeline.drift import drift_event
from pipeline.drift.drift_event import DriftEvent
from pipeline.drift.rolling.stored import RollingHistory
from pipeline.radio import Radio
from pipeline.warehouse import datasets, tables
from pipeline.warehouse.home import Home
from pipeline.warehouse.records import OpenSilence


@dataclass(frozen=True)
class Overview:
    sinks: pl.DataFrame  # Of the newest standing set.
    scores: pl.DataFrame
    events: list[DriftEvent]
    last_day: date | None  # The last that should have a score.
    settings: Settings
    has_logs: bool
    silent: list[OpenSilence]
    rolling: RollingHistory

    @classmethod
    def of(cls, home: Home) -> "Overview":
        """Return the figures that the top of the pages is written from."""
        home = home.frozen()
        version = datasets.STANDING.verified(home)
        sinks = tables.read(version, "standing_sinks")
        newest = sinks.filter(pl.col("valid_from") == pl.col("valid_from").max())
        scores = tables.read(version, "standing_scores")
        heard = datasets.HEARING.verified(home)
        measured = tables.read(heard, "measured_scores").rename({"buses": "equipped"})
        return cls(
            newest,
            scores.join(measured.drop("within_s"), on="day", how="left", maintain_order="left"),
            drift_event.stored(home),
            last_day(home),
            home.settings,
            has_logs=heard is not None,
            silent=heard.record.open if heard else [],
            rolling=RollingHistory.of(home),
        )

    @property
    def is_measured(self) -> bool:
        """Whether any day has a measured share."""
        return bool(self.scores["measured_share"].count())

    @property
    def needs_attention(self) -> bool:
        return bool(self.open_events or self.silent) or not self.is_current

    @property
    def open_events(self) -> list[DriftEvent]:
        return [event for event in self.events if not event.ended]

    @property
    def events_to_list(self) -> list[DriftEvent]:
        """The open events and then the ended ones, each with the newest first."""
        ended = [event for event in self.events if event.ended]
        return [*reversed(self.open_events), *reversed(ended)]

    @property
    def is_current(self) -> bool:
        """Whether the last score is of the last day."""
        return bool(self.scores.height) and self._last["day"] >= (self.last_day or date.min)

    @property
    def assumption(self) -> str | None:
        """What the headline's share takes for granted, and what it leaves out."""
        radio = Radio.of_row(self._last) if self.scores.height else None
        if radio is None:
            return None
        said = [radio.in_words()]
        covered = self._last["measured_hours_share"]
        if covered is not None:
            said = [
                f"The log covers {words.percent(covered)} of those buses' hours.",
                radio.in_words().replace("This assumes", "The plan assumes"),
            ]
        counted = self._last["counted_km_share"]
        if counted is not None and counted < self.settings.checks.min_traced_km_share:
            said.append(
                f"It counts only {words.percent(counted)} of the kilometres; "
                f"`sinkdrift select {self._last['day']}` says why."
            )
        moved = self._last["moved_share"]
        if moved is not None and moved > self.settings.drift.city_rise:
            said.append(
                f"The pilot's buses ran lines with fewer gateways than usual, which cost about "
                f"{words.percent(moved)} of their data."
            )
        return " ".join(said)

    @property
    def headline(self) -> str:
        """What really arrived if that is known, what the set would deliver, and what is open."""
        if self.scores.is_empty():
            return "There is no standing set to score yet; it comes with the first sound day."
        last = self._last
        said = (
            f"The {words.counted(last['sink_count'], f'{self._kind_of_set} sink')} would deliver "
            f"{words.percent(last['delivered_share'])} of {self._whose_data} within "
            f"{words.duration(last['within_s'])} on {last['day']}, and {self._drift_in_words}."
        )
        if last["measured_share"] is not None:
            buses = words.counted(last["equipped"], "equipped bus", "equipped buses")
            said = (
                f"{words.percent(last['measured_share'])} of the data of {buses} really arrived "
                f"within {words.duration(last['within_s'])} on {last['day']}, against "
                f"{words.percent(last['planned_share'])} as planned.{self._silences_in_words} By "
                f"where the buses drove, {self._drift_in_words}."
            )
        elif self.has_logs:
            said += f" No log shows what really arrived that day.{self._silences_in_words}"
        if self.is_current:
            return said
        assert self.last_day
        scored = words.day_name(last["day"], beside=self.last_day)
        return (
            f"{words.day_name(self.last_day)} has not been scored. These figures are from "
            f"{scored}. {said}"
        )

    @property
    def leading_sentences(self) -> list[str]:
        """How the best set has changed, and the headline. That leads until the plan has begun."""
        if self.rolling.days:
            return [self.rolling.headline, self.headline]
        return [self.headline, self.rolling.headline]

    @property
    def _last(self) -> dict[str, Any]:
        return self.scores.row(-1, named=True)

    @property
    def _silences_in_words(self) -> str:
        kinds = Counter(each.kind for each in self.silent)
        counts = [words.counted(count, kind) for kind, count in sorted(kinds.items())]
        if not counts:
            return ""
        return f" {' and '.join(counts)} {'is' if kinds.total() == 1 else 'are'} silent."

    @property
    def _kind_of_set(self) -> str:
        if self.sinks["provisional"][0]:
            return "provisional"
        is_newest = self._last["valid_from"] == self.sinks["valid_from"][0]
        return self.sinks["origin"][0] if is_newest else "earlier"

    @property
    def _whose_data(self) -> str:
        scenario = self.settings.standing_scenario
        whose = "the data"
        if scenario.buses:
            ran = self._last["buses"]
            listed = words.counted(len(scenario.buses), "bus", "buses")
            some = f"{ran:,} of " if ran and ran < len(scenario.buses) else ""
            whose = f"the data of {some}the pilot's {listed}"
        if scenario.lines:
            whose += f" on {words.counted(len(scenario.lines), 'listed line')}"
        return whose

    @property
    def _drift_in_words(self) -> str:
        subjects = [event.subject[0].lower() + event.subject[1:] for event in self.open_events]
        if subjects:
            return f"{words.listed(subjects, 3)} {'is' if len(subjects) == 1 else 'are'} behind"
        if self._last["usual_share"] is not None:
            return "nothing has drifted" if self.is_current else "drift since then is not known"
        in_force = self.scores.filter(valid_from=self._last["valid_from"]).height
        is_early = in_force < self.settings.drift.usual_days
        return "it is too early to judge drift" if is_early else "drift cannot be judged"


def last_day(home: Home) -> date | None:
    """Return the last day that has been run, or that a feed should have given by now."""
    known = datasets.RESULTS.days(home)[-1:]
    if home.pulls_feed and datasets.LEDGERS.days(home):
        known.append(home.last_due(days.now()))
    return max(known, default=None)
