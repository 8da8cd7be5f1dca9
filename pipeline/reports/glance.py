"""The engineer's page: is everything running?"""

from datetime import datetime
from typing import Any

from pipeline.operations import alerts, status
from pipeline.reports import pages
from pipeline.warehouse import views
from pipeline.warehouse.home import Home

LISTED_DAYS = 14


def page(home: Home, now: datetime) -> str:
    state = status.status(home, now)
    last = next((row for row in state["days"][::-1] if row["degraded"] is not None), None)
    current = alerts.current(home, now)

    def rows(statement: str) -> list[dict[str, Any]]:
        return views.query(home, statement, day=last["day"]).to_dicts() if last else []

    return pages.render(
        home,
        "glance",
        state=state,
        last=last,
        behind=any(alert.kind == "capture-behind" for alert in current),
        overdue=[alert.day for alert in current if alert.kind == "day-late"],
        alerts=sorted(current, key=lambda alert: alert.day or "9", reverse=True)[:8],
        days=[
            row | {"linked": (home.reports / str(row["day"]) / "index.html").exists()}
            for row in state["days"][::-1][:LISTED_DAYS]
        ],
        has_reports=(home.reports / "index.html").exists(),
        selections=rows("FROM selections WHERE day = $day ORDER BY scenario DESC, method"),
        failed=rows("FROM checks WHERE day = $day AND NOT passed AND severity <> 'info'"),
        reasons=rows(
            "SELECT reason, count(*) AS buses FROM bus_status WHERE day = $day AND NOT in_service "
            "GROUP BY reason ORDER BY buses DESC, reason"
        ),
        installed=rows(
            "FROM installed_scores WHERE day <= $day AND NOT degraded ORDER BY day DESC LIMIT 1"
        ),
    )
