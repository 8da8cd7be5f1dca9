-- Feed health: one row per day that was run.
SELECT day, state, degraded, fixes, buses, buses_in_service, thin_hours, outage_s, incomplete_minutes
FROM days
WHERE day BETWEEN $first AND $last AND isodow(day) IN $weekdays
ORDER BY day
