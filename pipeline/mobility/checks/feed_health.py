"""How whole a day's feed was: the checks that block or degrade it."""

from dataclasses import dataclass
from datetime import date
from functools import cached_property

import polars as pl

from pipeline import words
from pipeline.mobility.checks import suites
from pipeline.mobility.checks.feed_gaps import FeedGaps
from pipeline.mobility.checks.suites import Validation
from pipeline.origin import Origin
from pipeline.warehouse import datasets, day_state, earlier_releases, fixes, stops, tables
from pipeline.warehouse.day_state import Quality
from pipeline.warehouse.engine import Engine
from pipeline.warehouse.home import Home

# What would admit a day that fails each of the feed's checks.
_BLOCKING = {
    "enough hours": "lower checks.min_hours",
    "fixes near the stops": "lower checks.min_in_area_share",
}
DEGRADING = {
    "no long outage": "raise checks.max_outage_s",
    "minutes captured": "raise checks.max_incomplete_share",
    "a whole day": (
        "set checks.daytime_from_h and checks.daytime_until_h to the hours in which the buses "
        "run, or raise checks.max_outage_s"
    ),
    "fleet heard": "raise checks.max_unheard_share",
}
_FEED_INPUTS = {"fixes", "stops", "ledger", "contact settings", "check settings"}


@dataclass(frozen=True)
class FeedFigures:
    thin_hours: int
    outage_s: int
    incomplete_minutes: int
    degraded: bool
    daytime_gap_s: int | None = None


class FeedHealth:
    """How well the feed covered a day, as figures and as checks.

    The fixes are read at once. The checks, which are slow to import, run only if asked for.
    """

    def __init__(self, gaps: FeedGaps, day_stops: pl.DataFrame) -> None:
        self._home = gaps.home
        self._day = gaps.day
        self._gaps = gaps
        settings = gaps.home.settings
        self._daytime = first, last = settings.checks.daytime_s(gaps.day, settings.timezone)
        with Engine(settings) as db:
            db.attach(fixes=gaps.fixes, minutes=gaps.minutes, stops=day_stops)
            self._daytime_gap = db.rows("daytime_gap", daytime_start=first, daytime_end=last)
            self._hours = db.rows("feed_hours")
            self._in_area = db.rows("in_area", margin_m=settings.service.area_margin_m)
        if gaps.home.origin is Origin.TIMETABLE:  # Where no bus runs, none was meant to.
            self._daytime_gap = self._daytime_gap.clear()

    @cached_property
    def validations(self) -> list[Validation]:
        settings = self._home.settings
        lasting = pl.col("ended") - pl.col("started")
        longest = self._gaps.outages.top_k(1, by=lasting)
        summary = self._in_area.with_columns(
            hours_with_fixes=self._hours.height - self._thin_hours,
            longest_outage_s=longest.select(lasting.sum()).item(),
            outage=pl.lit(self._absence(longest, "no outage")),
            share_incomplete=self._ledger_minutes[1] / self._gaps.minutes.height,
            daytime_gap_s=self._daytime_gap["daytime_s"].sum(),
            gap=pl.lit(self._absence(self._daytime_gap, "positions all through the daytime")),
            unheard_share=self._gaps.silences.unheard_share,
        )
        validated = [suites.validate("feed", summary, settings)]
        # Buses rest at night, so only a thin hour of the daytime is worth a warning, and
        # only if no longer gap has been named.
        hours = self._hours.filter(pl.col("first_t").is_between(*self._daytime, closed="left"))
        if hours.height and summary["daytime_gap_s"][0] <= settings.checks.max_outage_s:
            labels = pl.Series(words.clock(t, settings.timezone) for t in hours["first_t"])
            validated.append(suites.validate("hours", hours.with_columns(hour=labels), settings))
        if self._gaps.silences.watched:
            validated.append(suites.validate("providers", self._by_provider(), settings))
        return validated

    @property
    def figures(self) -> FeedFigures:
        return FeedFigures(
            thin_hours=self._thin_hours,
            outage_s=int((self._gaps.outages["ended"] - self._gaps.outages["started"]).sum()),
            incomplete_minutes=self._ledger_minutes[0],
            degraded=any(o.expectation in DEGRADING for o in suites.failed(self.validations)),
            daytime_gap_s=int(self._daytime_gap["daytime_s"].sum()),
        )

    @property
    def _thin_hours(self) -> int:
        return int(
            (self._hours["share_of_median"] < self._home.settings.checks.thin_hour_share).sum()
        )

    @cached_property
    def _ledger_minutes(self) -> tuple[int, int]:
        """The incomplete minutes, and those of them that a silent provider does not explain."""
        ledger = datasets.LEDGERS.current(self._home, self._day)
        if not ledger or not ledger.record.captured:
            return 0, 0
        return ledger.record.incomplete, earlier_releases.unanswered_minutes(ledger.record)

    def _by_provider(self) -> pl.DataFrame:
        rows = []
        lasting = pl.col("ended") - pl.col("started")
        for name in self._gaps.silences.watched:
            own = self._gaps.silences.by_provider.filter(provider=name)
            when = self._when(own.top_k(1, by=lasting)) if own.height else ""
            if own.height > 1:
                when += f" and {words.counted(own.height - 1, 'more time')}"
            rows.append(
                {"provider": name, "silent_s": own.select(lasting.sum()).item(), "when": when}
            )
        return pl.DataFrame(rows)

    def _absence(self, span: pl.DataFrame, otherwise: str) -> str:
        return f"hardly any positions {self._when(span)}" if span.height else otherwise

    def _when(self, span: pl.DataFrame) -> str:
        zone = self._home.settings.timezone
        started, ended = span.select("started", "ended").row(0)
        return f"from {words.clock(started, zone)} to {words.clock(ended, zone, is_end=True)}"


@dataclass(frozen=True)
class Flaw:
    """Why a day is not sound."""

    kind: str  # A `Quality`.
    detail: str
    remedy: str  # The settings that would admit the day.

    def __str__(self) -> str:
        return f"{self.kind}: {self.detail}"


def flaw_of(home: Home, day: date) -> Flaw | None:
    """Return what keeps a day from being sound, checking its feed unless a run has done so."""
    home = home.frozen()
    results = datasets.RESULTS.current(home, day)
    if results and _FEED_INPUTS.isdisjoint(day_state.changed_inputs(home, day)):
        if results.record.blocked or results.record.degraded:
            return _flaw_among(suites.stored(tables.read(results, "checks")))
        if earlier_releases.looked_for_half_days(results.record):
            return None
    return flaw_in_the_feed(home, day)


def flaw_in_the_feed(home: Home, day: date) -> Flaw | None:
    """Check a day's feed now, and return what would block or degrade the day."""
    gaps = FeedGaps(home, day, fixes.verified_path(home, day))
    return _flaw_among(suites.failed(FeedHealth(gaps, stops.on(home, day)).validations))


def _flaw_among(failed: list[suites.Outcome]) -> Flaw | None:
    blocking = [each for each in failed if each.severity == "critical"]
    degrading = [each for each in failed if each.expectation in DEGRADING]
    causes = blocking + degrading
    if not causes:
        return None
    changes = [(_BLOCKING | DEGRADING).get(each.expectation) for each in causes]
    remedy = ", and ".join(filter(None, changes))
    return Flaw(Quality.BLOCKED if blocking else Quality.DEGRADED, causes[0].observed, remedy)
