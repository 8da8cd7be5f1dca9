"""What is stored, missing or stale. It reads manifests only, and no table."""

import shutil
from datetime import datetime, timedelta
from itertools import pairwise
from typing import Any

from pipeline.daily import inputs
from pipeline.drift import pending
from pipeline.warehouse import editions
from pipeline.warehouse.home import Home


def status(home: Home, now: datetime) -> dict[str, Any]:
    fixes, results, ledgers = (home.days(group) for group in ("fixes", "results", "ledger"))
    without_drift = {due.day for due in pending.days_to_compare(home)}
    rows = []
    for day in sorted({*fixes, *results, *ledgers}):
        meta = results[day].meta if day in results else {}
        changed = inputs.changed(home, day, results[day]) if meta else []
        rows.append(
            {
                "day": day,
                "state": "stale"
                if changed
                else meta.get("state", "not run" if day in fixes else "no fixes"),
                "fixes": fixes[day].meta["fixes"] if day in fixes else 0,
                "buses": fixes[day].meta["buses"] if day in fixes else 0,
                "degraded": meta.get("degraded"),
                "changed": changed,
                "drift_pending": day in without_drift,
                "minutes": ledgers[day].meta["states"] if day in ledgers else {},
            }
        )
    known = {row["day"] for row in rows}
    # A longer hole is a gap between two imports, and not worth listing day by day.
    holes = [
        a + timedelta(days=n)
        for a, b in pairwise(sorted(known))
        if (b - a).days <= 31
        for n in range(1, (b - a).days)
    ]
    return {
        "home": str(home.root),
        "source": home.source,
        "simulated": home.simulated,
        "timezone": home.settings.timezone,
        "stops": {first: edition["stops"] for first, edition in editions.editions(home).items()},
        "capture": capture(home, now),
        "free_gb": free_gb(home),
        "days": rows,
        "missing_days": holes,
    }


def capture(home: Home, now: datetime) -> dict[str, Any] | None:
    """How far capture has come; None for a home that does not pull a feed."""
    if not home.feed_url:
        return None
    metas = [version.meta for version in home.days("ledger").values()]
    pulled, still_open = (
        [datetime.fromisoformat(meta[key]) for meta in metas if meta[key]]
        for key in ("newest_pulled", "oldest_open")
    )
    history = timedelta(hours=home.settings.capture.history_h)
    newest = max(pulled, default=None)
    # Whatever comes after the newest minute pulled is missing too.
    oldest = min([*still_open, *([newest + timedelta(minutes=1)] if newest else [])], default=None)
    return {
        "newest_minute": newest,
        "oldest_missing": oldest,
        "behind_h": oldest and round((now - (newest or oldest)).total_seconds() / 3600, 1),
        "hours_until_loss": oldest
        and max(0, round((oldest + history - now).total_seconds() / 3600, 1)),
    }


def free_gb(home: Home) -> float:
    existing = next(folder for folder in (home.root, *home.root.parents) if folder.exists())
    return round(shutil.disk_usage(existing).free / 1e9, 1)
