"""A feed whose clock is wrong by whole hours, and fixes whose time is far from their poll's."""

from datetime import datetime, timedelta

import polars as pl

from pipeline import days
from pipeline.config.settings import Settings

# A fix further from its poll is of a dead vehicle or a wrong clock. It is under an hour, so that a
# clock that is one hour wrong stores nothing at the wrong time.
FURTHEST_S = 45 * 60
STEP_S = 1800  # A few time zones are off by half an hour.
LARGEST_OFFSET_S = 15 * 3600
# A live position is this much older than its poll at most, or this much newer.
OLDEST_S = 300
NEWEST_S = 120


def corrected(instant: pl.Expr, settings: Settings) -> pl.Expr:
    """Return the true times for those of the feed."""
    ahead_h = settings.positions.clock_ahead_h
    if ahead_h != "local":
        return instant - timedelta(hours=ahead_h)
    on_the_wall = instant.dt.replace_time_zone(None)
    local = on_the_wall.dt.replace_time_zone(
        settings.timezone, ambiguous="earliest", non_existent="null"
    )
    return local.dt.convert_time_zone("UTC").fill_null(instant)


def offset_s(leads_s: list[int]) -> int:
    """Return by how much a poll's clock is ahead, from how far each of its fixes lies ahead of it.

    That is 0 unless most of them are off by the same whole hours. Vehicles that have been dead for
    days have no say.
    """
    recent = [lead for lead in leads_s if abs(lead) <= LARGEST_OFFSET_S]
    votes: dict[int, int] = {}
    for lead in recent:
        step = (lead + OLDEST_S) // STEP_S * STEP_S
        if lead - step <= NEWEST_S:
            votes[step] = votes.get(step, 0) + 1
    best = max(votes, key=votes.__getitem__, default=0)
    if 0 in votes and votes[0] >= votes[best] / 4:
        return 0
    return best if abs(best) >= 3600 and 2 * votes[best] > len(recent) else 0


def in_words(ahead_s: int, now: datetime, settings: Settings) -> str:
    """Say how a clock is wrong, and the setting that corrects it."""
    zone_s = (
        now.astimezone(days.zone(settings.timezone)).utcoffset() or timedelta()
    ).total_seconds()
    set_h = settings.positions.clock_ahead_h
    whole_s = ahead_s + (zone_s if set_h == "local" else 3600 * set_h)
    hours = f"{abs(ahead_s) / 3600:g} h {'ahead' if ahead_s > 0 else 'behind'}"
    remedy = f"Set clock_ahead_h = {whole_s / 3600:g} under [positions]"
    if whole_s == zone_s and zone_s:
        remedy = (
            'It gives local time as if it were UTC: set clock_ahead_h = "local" under [positions]'
        )
    return (
        f"The feed's clock is {hours}, so its positions are quarantined. {remedy}, and `repair` "
        "the days that were polled."
    )
