-- How the rolling plan has changed: one row per sink that was added, moved or removed.
SELECT day, change, stop_id, name, from_stop_id, from_name, distance_m, share_won, lines,
    false AS degraded
FROM rolling_changes
WHERE day BETWEEN $first AND $last AND isodow(day) IN $weekdays
ORDER BY day, step
