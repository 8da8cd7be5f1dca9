"""Keeping the standing set's scores and events in step with the sound days."""

from collections import Counter
from datetime import date

import polars as pl

from pipeline import words
from pipeline.drift import diagnosis, line_days, rule, standing
from pipeline.drift.diagnosis import Evidence, Mend
from pipeline.drift.rule import WEEK, Event, ScoredDay
from pipeline.drift.standing import StandingSet
from pipeline.progress import Ticker, log
from pipeline.selection.scoring import Delivery, pooled
from pipeline.warehouse import files, stops, tables
from pipeline.warehouse.home import Home
from pipeline.warehouse.partitions import Version

IDLE_BELOW = 0.1  # Of what the sink alone delivered on its set's first days.


def update(home: Home) -> None:
    """Measure the days that need it, and work out the events again if anything has changed."""
    sound, tick = standing.sound_days(home), Ticker()
    sets = standing.sets(home, sound)
    measured: dict[date, Version] = {}
    in_force: dict[date, StandingSet] = {}
    for day, results in sound.items():
        if own := next((each for each in sets[::-1] if each.valid_from <= day), None):
            measured[day], in_force[day] = line_days.measured(home, day, results, own), own
            tick(f"{day}: scored the standing set")
    partition = home.partition("standing")
    known = partition.current()
    known = None if known and known.damaged() else known
    made_from = files.fingerprint(
        [
            {str(day): version.meta for day, version in measured.items()},
            [(each.valid_from, each.digest, each.provisional) for each in sets],
            home.settings.drift.model_dump(),
        ]
    )
    if (known.meta["of"] == made_from) if known else not (sets or partition.current()):
        return
    days = [
        ScoredDay(day, in_force[day].valid_from, _delivery(version))
        for day, version in measured.items()
        if version.has("line_days")
    ]
    found = rule.judge(days, home.settings.drift)
    described = _Describer(home, measured, in_force, sets[-1:], known)
    rows = [described.row(event) for event in found.events]
    tables.replace(
        partition,
        {"of": made_from, "mends": described.mend_keys},
        standing_sinks=pl.concat(
            [tables.shaped("standing_sinks", []), *(_sinks(home, s, days, measured) for s in sets)]
        ),
        standing_scores=_city_scores(home, days, in_force, found),
        line_scores=tables.shaped("line_scores", map(vars, found.line_scores)),
        drift_events=tables.shaped("drift_events", rows),
        event_stops=pl.concat(described.stops),
    )


def _delivery(version: Version) -> Delivery:
    rows = tables.load(version.path("line_days"))
    return Delivery(
        *(Counter(dict(rows.select("line", name).rows())) for name in ("gathered_s", "late_s"))
    )


def _city_scores(
    home: Home, days: list[ScoredDay], in_force: dict[date, StandingSet], found: rule.Judgement
) -> pl.DataFrame:
    rows = [
        {
            "day": each.day,
            "valid_from": each.valid_from,
            "sink_count": in_force[each.day].sinks.height,
            "hours": each.delivery.gathered_s.total() / 3600,
            "delivered_share": each.delivery.share_of(),
            "usual_share": found.usual_shares.get(each.day),
        }
        for each in days
    ]
    scores = tables.shaped(
        "standing_scores", rows, within_s=home.settings.standing_scenario.delivery_limit_s
    )
    delivered, gathered = (
        hours.rolling_sum(WEEK, min_samples=1)
        for hours in (pl.col("hours") * pl.col("delivered_share"), pl.col("hours"))
    )
    return scores.with_columns(week_share=(delivered / gathered).round(12))


def _sinks(
    home: Home, own: StandingSet, days: list[ScoredDay], measured: dict[date, Version]
) -> pl.DataFrame:
    """Return a set's sinks. One is idle if it did little of its usual work in its last week."""
    count = home.settings.drift.usual_days
    its_days = [each for each in days if each.valid_from == own.valid_from]
    idle = pl.lit(None, pl.Boolean)
    if len(its_days) >= count:

        def work(span: list[ScoredDay]) -> pl.Expr:
            rows = pl.concat(tables.read(measured[each.day], "sink_days") for each in span)
            sums = dict(rows.group_by("stop_id").agg(pl.sum("only_s")).rows())
            gathered_s = pooled(each.delivery for each in span).gathered_s.total()
            return pl.col("stop_id").replace_strict(sums, default=0) / gathered_s

        idle = work(its_days[-WEEK:]) <= IDLE_BELOW * work(its_days[:count])
    facts = {"valid_from": own.valid_from, "origin": own.origin, "provisional": own.provisional}
    return tables.shaped("standing_sinks", own.sinks.with_columns(idle=idle), **facts)


class _Describer:
    """Makes each event's rows. A mend is worked out only if what it depends on has changed."""

    def __init__(
        self,
        home: Home,
        measured: dict[date, Version],
        in_force: dict[date, StandingSet],
        newest: list[StandingSet],
        known: Version | None,
    ) -> None:
        self._home, self._measured, self._in_force = home, measured, in_force
        self._newest, self._known = newest, known
        self.stops = [tables.shaped("event_stops", [])]
        self.mend_keys: dict[str, str] = {}

    def row(self, event: Event) -> dict[str, object]:
        evidence, mend = Evidence(event, self._measured), self._mend(event)
        edition = stops.on(self._home, diagnosis.evidence_days(event)[-1])
        late = evidence.late_places().join(edition, on="stop_id", maintain_order="left")
        route = edition.join(evidence.route(), on="stop_id", how="semi").sort("stop_id")
        for role, rows in {"route": route, "late": late, "mend": mend.additions}.items():
            self.stops.append(
                tables.shaped("event_stops", rows, event_id=event.event_id, role=role)
            )
        behind, usual = (
            pooled(each.delivery for each in event.behind),
            event.usual.late_share(event.line),
        )
        gathered_s = (
            behind.gathered_s.total() if event.line is None else behind.gathered_s[event.line]
        )
        late_share = 1 - behind.share_of(event.line)
        return {
            "event_id": event.event_id,
            "line": event.line,
            "started": event.started,
            "confirmed": event.confirmed,
            "ended": event.ended,
            "late_share": late_share,
            "usual_late_share": usual,
            "late_hours_per_day": (late_share - usual) * gathered_s / 3600 / len(event.behind),
            "place": (late["name"][0] or late["stop_id"][0]) if late.height else None,
            "cause": evidence.cause(),
            "additions": mend.additions.height,
            "mended_late_share": mend.late_share,
        }

    def _mend(self, event: Event) -> Mend:
        """An open event is mended from the newest set, and one that is over from its own."""
        base = self._in_force[event.behind[-1].day] if event.ended else self._newest[0]
        metas = [self._measured[day].meta for day in diagnosis.evidence_days(event)]
        facts = [
            metas,
            base.digest,
            event.usual.late_share(event.line),
            self._home.settings.drift.model_dump(),
        ]
        key = self.mend_keys[event.event_id] = files.fingerprint(facts)
        if self._known and self._known.meta["mends"].get(event.event_id) == key:
            row, rows = (
                tables.read(self._known, table).filter(event_id=event.event_id)
                for table in ("drift_events", "event_stops")
            )
            return Mend(rows.filter(role="mend"), row["mended_late_share"].item())
        found = diagnosis.mend(self._home, event, base)
        log.info(
            f"Event {event.event_id}: its mend is "
            f"{words.counted(found.additions.height, 'addition')}"
        )
        return found
