"""Each stored table's group and columns. docs/views.md says what the columns mean."""

from functools import cache

_RESULT = "day DATE, scenario VARCHAR, method VARCHAR"
_SCORE = (
    "max_delay_s BIGINT, p99_delay_s BIGINT, mean_delay_s DOUBLE, on_time_share DOUBLE, "
    "stranded_share DOUBLE"
)
_PLACE = "stop_id VARCHAR, name VARCHAR, lat DOUBLE, lon DOUBLE"

GROUPS = {
    "stops": {"stops": f"{_PLACE}, valid_from DATE, site_id VARCHAR"},
    "garages": {"garages": "geojson VARCHAR"},
    "installed": {"installed": f"{_PLACE}, valid_from DATE"},
    "fixes": {
        "fixes": "day DATE, bus_id VARCHAR, instant TIMESTAMPTZ, lat DOUBLE, lon DOUBLE, "
        "line VARCHAR, speed_kmh FLOAT"
    },
    "quarantine": {"quarantined": "source VARCHAR, row_number BIGINT, reason VARCHAR, row VARCHAR"},
    "ledger": {
        "ledger": "day DATE, minute TIMESTAMPTZ, state VARCHAR, tries INTEGER, rows INTEGER, "
        "problem VARCHAR"
    },
    "results": {
        "days": "day DATE, state VARCHAR, degraded BOOLEAN, simulated BOOLEAN, fixes BIGINT, "
        "buses INTEGER, buses_in_service INTEGER, thin_hours INTEGER, outage_s INTEGER, "
        "incomplete_minutes INTEGER, stops_valid_from DATE, inputs VARCHAR",
        "day_stops": f"day DATE, stop INTEGER, {_PLACE}, site_id VARCHAR",
        "moments": "day DATE, bus_id VARCHAR, t BIGINT, line VARCHAR, stint INTEGER, "
        "odometer_km DOUBLE, nearest INTEGER, in_range INTEGER[]",
        "bus_status": "day DATE, bus_id VARCHAR, in_service BOOLEAN, reason VARCHAR, "
        "fixes INTEGER, driven_km DOUBLE, jump_share DOUBLE, contacts BIGINT, "
        "longest_gap_s INTEGER",
        "checks": "day DATE, suite VARCHAR, expectation VARCHAR, subject VARCHAR, "
        "severity VARCHAR, expected VARCHAR, observed VARCHAR, passed BOOLEAN",
        "traces": "day DATE, scenario VARCHAR, bus_id VARCHAR, started TIMESTAMPTZ, "
        "ended TIMESTAMPTZ, open_start BOOLEAN, open_end BOOLEAN, km DOUBLE",
        "coverage": "day DATE, scenario VARCHAR, reason VARCHAR, hours DOUBLE, km DOUBLE, "
        "km_share DOUBLE",
        "selections": f"{_RESULT}, sink_count INTEGER, {_SCORE}, limit_s INTEGER, budget INTEGER, "
        "floor_s INTEGER, buses INTEGER, stops_visited INTEGER, pinned INTEGER, "
        "lower_bound BIGINT, proven_optimal BOOLEAN, timed_out BOOLEAN",
        "sinks": f"{_RESULT}, {_PLACE}, site_id VARCHAR, buses_served INTEGER, "
        "delay_if_failed_s INTEGER",
        "curves": "day DATE, scenario VARCHAR, sink_count INTEGER, max_delay_s INTEGER",
        "delays": f"{_RESULT}, delay_min INTEGER, deliveries BIGINT, seconds BIGINT",
    },
    "drift": {
        "comparisons": f"{_RESULT}, previous_day DATE, degraded BOOLEAN, added INTEGER, "
        "removed INTEGER, jaccard DOUBLE, moved INTEGER, near_jaccard DOUBLE, "
        "closest_jaccard DOUBLE, closest_proven BOOLEAN, carried_on_time_share DOUBLE, "
        "carried_stranded_share DOUBLE, carried_max_delay_s INTEGER, carried_p99_delay_s INTEGER, "
        "needed_additions INTEGER, additions_proven BOOLEAN, day_kind VARCHAR, like_day DATE, "
        "like_on_time_share DOUBLE, fleet_change DOUBLE, stops_changed INTEGER, "
        "feed_change DOUBLE, cause VARCHAR",
        "sink_changes": f"{_RESULT}, change VARCHAR, {_PLACE}",
        "late_places": f"{_RESULT}, against VARCHAR, line VARCHAR, {_PLACE}, late_s BIGINT",
        "installed_scores": "day DATE, scenario VARCHAR, valid_from DATE, degraded BOOLEAN, "
        f"sink_count INTEGER, sinks_lost INTEGER, {_SCORE}, under_threshold BOOLEAN, "
        "needed_additions INTEGER",
        "proposed_additions": f"day DATE, scenario VARCHAR, {_PLACE}",
    },
}
GROUP_OF = {table: group for group, tables in GROUPS.items() for table in tables}


@cache
def columns(table: str) -> dict[str, str]:
    return dict(column.split() for column in GROUPS[GROUP_OF[table]][table].split(", "))
