-- What the standing set would deliver, and what really arrived: one row per sound day.
WITH lines AS (
    SELECT day, count(*) FILTER (behind) AS lines_behind FROM line_scores GROUP BY day
),
idle AS (
    SELECT valid_from, count(*) FILTER (idle) AS idle_sinks, any_value(origin) AS origin
    FROM standing_sinks
    GROUP BY valid_from
)
SELECT day, origin, sink_count, delivered_share, week_share, usual_share, standing_scores.within_s, lines_behind,
    CASE WHEN day = max(day) OVER (PARTITION BY valid_from) THEN idle_sinks END AS idle_sinks,
    range_m, uptime, along_legs, counted_km_share, measured_share, planned_share, measured_hours_share,
    false AS degraded
FROM standing_scores
JOIN lines USING (day)
LEFT JOIN idle USING (valid_from)
LEFT JOIN measured_scores USING (day)
QUALIFY day BETWEEN $first AND $last AND isodow(day) IN $weekdays
ORDER BY day
