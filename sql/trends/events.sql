-- Lasting changes: one row per event that was open in the range, with the stops that mend it.
WITH mends AS (
    SELECT event_id, list(stop_id ORDER BY stop_id) AS mend FROM event_stops WHERE role = 'mend' GROUP BY ALL
)
SELECT event_id, line, started, confirmed, ended, late_share, usual_late_share, late_hours_per_day,
    place, cause, additions, coalesce(mend, []) AS mend, outcome
FROM drift_events
LEFT JOIN mends USING (event_id)
WHERE started <= $last AND coalesce(ended >= $first, true)
ORDER BY started, event_id
