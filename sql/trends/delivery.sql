-- What the standing set delivers: one row per sound day.
WITH lines AS (
    SELECT day, count(*) FILTER (behind) AS lines_behind FROM line_scores GROUP BY day
),
idle AS (
    SELECT valid_from, count(*) FILTER (idle) AS idle_sinks, any_value(origin) AS origin
    FROM standing_sinks
    GROUP BY valid_from
)
SELECT day, origin, sink_count, delivered_share, week_share, usual_share, within_s, lines_behind,
    CASE WHEN day = max(day) OVER (PARTITION BY valid_from) THEN idle_sinks END AS idle_sinks,
    range_m, uptime, along_legs, counted_km_share
FROM standing_scores
JOIN lines USING (day)
LEFT JOIN idle USING (valid_from)
QUALIFY day BETWEEN $first AND $last
ORDER BY day
