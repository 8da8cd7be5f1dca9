"""What an earlier set of sinks is worth on a day's traces."""

from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from pipeline.mobility.day_contacts import ContactCut, DayContacts
from pipeline.selection import scoring
from pipeline.selection.candidates import Candidates
from pipeline.selection.delay import exact
from pipeline.selection.delay.hitting import Deadline
from pipeline.selection.delay.problem import DelayProblem
from pipeline.selection.goals import solutions
from pipeline.selection.traces import Traces, mask_of_located
from pipeline.warehouse import stops as stop_store
from pipeline.warehouse.engine import Engine

LATE_PLACES = 50


@dataclass(frozen=True)
class ScenarioDay:
    """One scenario of one day."""

    contacts: DayContacts
    cut: ContactCut
    limit_s: int
    within_s: int
    deadline: Deadline  # All of a day's searches share it.

    @property
    def traces(self) -> Traces:
        return self.cut.arrays

    def carried(self, sinks: pl.DataFrame) -> tuple[np.ndarray, pl.DataFrame]:
        """Return another day's sinks among today's stops, and those whose stop is gone."""
        located = self.contacts.locate(sinks)
        return mask_of_located(self.traces.stop_count, located), sinks.filter(located < 0)

    def score(self, sinks: np.ndarray) -> tuple[scoring.Score, float]:
        """Return a set's delays and its delivered share, under the scenario's radio."""
        score, delivery = solutions.day_score(
            self.cut.reaching(sinks), sinks, self.limit_s, self.within_s
        )
        return score, delivery.share_of()

    def additions(self, sinks: np.ndarray) -> tuple[np.ndarray, bool]:
        """Return the fewest stops that restore the limit, ends aside, and if that is proven."""
        among = replace(Candidates.all_alike(len(sinks)), required=sinks)
        problem = DelayProblem.of([self.traces], "open", among, max_delay_s=self.limit_s)
        enough = exact.select(problem, self.contacts.settings.exact, None, self.deadline)
        return enough.sinks & ~sinks, bool(enough.proven_optimal)

    def late_delays(self, sinks: np.ndarray, **labels: str) -> pl.DataFrame:
        """Return each late delay's bus, the instant halfway through it, and its late seconds."""
        late = scoring.late_gaps(self.traces, sinks, self.limit_s)
        t = self.traces.t
        halfway = [
            since + np.searchsorted(t[since : until + 1], (t[since] + t[until]) / 2)
            for since, until in zip(late.since, late.until, strict=True)
        ]
        delays = pl.DataFrame(
            {
                "bus_id": self.traces.buses[self.traces.trace_of[halfway]].tolist(),
                "t": t[halfway],
                "late_s": late.over_s,
            },
            schema_overrides={"bus_id": pl.String},
        )
        return delays.with_columns(pl.lit(text).alias(name) for name, text in labels.items())


def late_places(contacts: DayContacts, delays: pl.DataFrame) -> pl.DataFrame:
    """Return the late seconds of several sets' delays, by line and by the nearest stop."""
    with Engine(contacts.settings) as db:
        db.attach(late=delays, moments=contacts.path("moments"), stops=contacts.stops)
        return db.rows("late_places", most=LATE_PLACES)


def jaccard(common: int, before: int, after: int) -> float:
    """Return how alike two sets are, from their sizes and the size of their common part."""
    union = before + after - common
    return common / union if union else 1.0


def moved(removed: pl.DataFrame, added: pl.DataFrame, within_m: float) -> int:
    """Count the removed sinks that have an added one of their own close by."""
    return int((stop_store.locate(removed, added, within_m) >= 0).sum())
