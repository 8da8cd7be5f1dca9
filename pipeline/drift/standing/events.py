"""Keeping the standing set's scores and events in step with the sound days."""

from datetime import date
from pathlib import Path

import polars as pl

from pipeline import words
from pipeline.drift.drift_event import MOVED_BUSES
from pipeline.drift.standing import diagnosis, rule, standing_sets
from pipeline.drift.standing.diagnosis import Evidence, Mending
from pipeline.drift.standing.rule import WEEK, Event
from pipeline.drift.standing.sound_history import SoundHistory
from pipeline.drift.standing.standing_sets import StandingDay, StandingSet
from pipeline.drift.standing.usual import ScoredDay
from pipeline.progress import log
from pipeline.selection.scoring import combined
from pipeline.warehouse import datasets, day_state, derivations, derived, tables
from pipeline.warehouse.home import Home
from pipeline.warehouse.records import MendRecord, StandingRecord, Stored

IDLE_BELOW = 0.1  # Of what the sink alone delivered on its set's first days.


def build(home: Home, key: str, draft: Path) -> StandingRecord:
    """Write the standing sets, their scores and their events, over all the sound days."""
    sets = standing_sets.sets(home, datasets.RESULTS.days(home))
    history = SoundHistory(home, sets)
    days = history.days
    if len({each.way_of_running for each in days.values()}) > 1:
        _ask_for_reruns(home, list(days))
    judged = rule.judge(history.scored, home.settings.drift, history.rescore, history.along_legs)
    described = _Describer(home, history, sets)
    rows = [described.row(event) for event in judged.events]
    sinks = [_sinks(home, each, history.scored, days) for each in sets]
    frames = {
        "standing_sinks": pl.concat([tables.shaped("standing_sinks", []), *sinks]),
        "standing_scores": _city_scores(home, history.scored, days, judged),
        "line_scores": tables.shaped("line_scores", map(vars, judged.line_scores)),
        "drift_events": tables.shaped("drift_events", rows),
        "event_stops": pl.concat(described.stops),
    }
    tables.save_in(draft, frames)
    derived.keep_only(home, derivations.USUAL_DAYS, history.rescorings)
    derived.keep_only(home, derivations.MENDS, described.mendings)
    return StandingRecord(events=rows)


def _ask_for_reruns(home: Home, sound: list[date]) -> None:
    stale = derived.out_of_date(home, day_state.RESULTS, sound)
    other = [
        day for day, changed in stale.items() if day_state.WAY_OF_RUNNING.intersection(changed)
    ]
    if other:
        log.warning(
            "Warning: some days were run with other contact settings or garages. That causes no "
            f"drift event, but it does affect their shares: {words.to_rerun(other)}"
        )


def _city_scores(
    home: Home, scored: list[ScoredDay], days: dict[date, StandingDay], judgement: rule.Judgement
) -> pl.DataFrame:
    scope = home.settings.standing_scope
    rows = []
    for nth, each in enumerate(scored):
        week = scored[max(0, nth + 1 - WEEK) : nth + 1]
        alike = (other.delivery for other in week if other.way_of_running == each.way_of_running)
        radius_m = days[each.day].results.record.settings["radius_m"]
        rows.append(
            {
                **scope.radio(radius_m).as_keys(),
                "day": each.day,
                "valid_from": each.valid_from,
                "sink_count": days[each.day].standing.sinks.height,
                "hours": each.delivery.gathered_s.total() / 3600,
                "delivered_share": each.delivery.share_of(),
                "usual_share": judgement.usual_shares.get(each.day),
                "week_share": round(combined(alike).share_of(), 12),
                "buses": days[each.day].measured.record.buses,
                "counted_km_share": days[each.day].measured.record.counted_km_share,
                "moved_share": judgement.moved_shares.get(each.day),
            }
        )
    return tables.shaped("standing_scores", rows, within_s=home.settings.standing_within_s)


def _sinks(
    home: Home, own: StandingSet, scored: list[ScoredDay], days: dict[date, StandingDay]
) -> pl.DataFrame:
    """Return a set's sinks. One is idle if it did little of its usual work in its last week."""

    def share_alone(span: list[ScoredDay]) -> pl.Expr:
        rows = tables.read_all((days[each.day].measured for each in span), "sink_days")
        sums = dict(rows.group_by("stop_id").agg(pl.sum("only_s")).rows())
        gathered_s = combined(each.delivery for each in span).gathered_s.total()
        return pl.col("stop_id").replace_strict(sums, default=0) / gathered_s

    count = home.settings.drift.usual_days
    idle = pl.lit(None, pl.Boolean)
    in_force = [each for each in scored if each.valid_from == own.valid_from]
    alike = [each for each in in_force if each.way_of_running == in_force[-1].way_of_running]
    if len(alike) >= count:
        idle = share_alone(alike[-WEEK:]) <= IDLE_BELOW * share_alone(alike[:count])
    facts = {"valid_from": own.valid_from, "origin": own.origin, "provisional": own.provisional}
    return tables.shaped("standing_sinks", own.sinks.with_columns(idle=idle), **facts)


class _Describer:
    """Makes each event's rows."""

    def __init__(self, home: Home, history: SoundHistory, sets: list[StandingSet]) -> None:
        self._home = home
        self._history = history
        self._days = history.days
        self._sets = sets
        self.stops = [tables.shaped("event_stops", [])]
        self.mendings: list[Mending] = []

    def row(self, event: Event) -> dict[str, object]:
        shown = self._days[event.started].names
        event.name_at_start = min((n for n in shown if shown[n] == event.line), default=None)
        evidence = Evidence(self._home, event, self._history)
        mend = self._mend(event)
        additions = tables.read(mend, "event_stops")
        route = evidence.route()
        late = evidence.late_places()
        for role, rows in {"route": route, "late": late, "mend": additions}.items():
            self.stops.append(
                tables.shaped("event_stops", rows, event_id=event.event_id, role=role)
            )
        behind = combined(each.delivery for each in event.behind_alike)
        usual = event.usual.late_share(event.line)
        gathered_s = (
            behind.gathered_s.total() if event.line is None else behind.gathered_s[event.line]
        )
        late_share = 1 - behind.share_of(event.line)
        hours_per_day = gathered_s / 3600 / len(event.behind_alike)
        return {
            "event_id": event.event_id,
            "line": event.line,
            "started": event.started,
            "confirmed": event.confirmed,
            "ended": event.ended,
            "late_share": late_share,
            "usual_late_share": usual,
            "late_hours_per_day": (late_share - usual) * hours_per_day,
            "place": (late["name"][0] or late["stop_id"][0]) if late.height else None,
            "cause": MOVED_BUSES if event.has_moved_buses else evidence.cause(),
            "additions": additions.height,
            "mended_late_share": mend.record.late_share,
            "outcome": event.outcome and event.outcome.value,
            "is_pilot": event.behind[-1].fleet is not None,
        }

    def _mend(self, event: Event) -> Stored[MendRecord]:
        """Return the suggested additions for an event.

        They are added to the newest set if the event is open, and to the event's own set if it has
        ended.
        """
        base = self._days[event.behind[-1].day].standing if event.ended else self._sets[-1]
        usual = event.usual.late_share(event.line)
        asked = Mending(diagnosis.evidence_days(event), event.line, usual, base)
        self.mendings.append(asked)
        derived.update(self._home, derivations.MENDS, diagnosis.build_mend, [asked])
        mend = derivations.MENDS.stored(self._home, asked)
        assert mend
        return mend.verified()
