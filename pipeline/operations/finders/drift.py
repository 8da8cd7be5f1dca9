"""News of the city: lines that are behind, and an installed set under its threshold."""

from collections.abc import Iterator
from datetime import datetime

from pipeline import words
from pipeline.drift import drift_event
from pipeline.operations.problems import Kind, Problem
from pipeline.warehouse.home import Home

MOST_PROPOSED = 30


def events(home: Home, now: datetime) -> Iterator[Problem]:
    """Yield a problem for each drift event, whether it is open or has ended."""
    for event in drift_event.stored(home):
        yield Problem(
            Kind.DRIFT,
            event.in_words(),
            since=event.started,
            day=event.confirmed,
            subject=event.event_id,
            is_open=not event.ended,
            event=event,
        )


def under_threshold(home: Home, now: datetime) -> Iterator[Problem]:
    """Yield a problem for each streak of days on which the installed set was under its
    threshold.
    """
    rules = home.settings.drift
    if "installed_threshold" not in rules.model_fields_set:  # Drift events cover everyone else.
        return
    from pipeline.warehouse import views  # `status` does without its libraries where it can.

    scores = views.query(home, "FROM installed_scores WHERE NOT degraded ORDER BY day")
    streaks = scores.select("valid_from", "under_threshold").to_struct().rle_id()
    under = scores.with_columns(streak=streaks).filter("under_threshold")
    for row in under.unique("streak", keep="first", maintain_order=True).to_dicts():
        day = row["day"]
        proposed = views.query(home, "FROM proposed_additions WHERE day = $day", day=day)
        said = (
            f"On {day} the installed set's on-time share was "
            f"{words.percent(row['on_time_share'])}, under "
            f"{words.goal_percent(rules.installed_threshold)}."
        )
        if row["delivered_share"] is not None:
            said += f" It would deliver {words.percent(row['delivered_share'])} of the data."
        stop_ids = "; ".join(proposed["stop_id"][:MOST_PROPOSED])
        said += f" Proposed additions ({proposed.height}): {stop_ids}."
        is_open = row["streak"] == streaks[-1]
        yield Problem(Kind.INSTALLED_UNDER_THRESHOLD, said, day, day, is_open=is_open)
