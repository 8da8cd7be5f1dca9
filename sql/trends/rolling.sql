-- The rolling plan: one row per sound day since it began.
WITH changes AS (
    SELECT
        day,
        count(*) FILTER (change = 'added') AS added,
        count(*) FILTER (change = 'moved') AS moved,
        count(*) FILTER (change = 'removed') AS removed
    FROM rolling_changes
    GROUP BY day
)
SELECT
    day, sink_count,
    coalesce(added, 0) AS added, coalesce(moved, 0) AS moved, coalesce(removed, 0) AS removed,
    window_share, day_share, first_plan_share, kept_from_first, false AS degraded
FROM rolling_scores
LEFT JOIN changes USING (day)
WHERE day BETWEEN $first AND $last AND isodow(day) IN $weekdays
ORDER BY day
