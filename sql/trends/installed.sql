-- The installed set's score: one row per day.
SELECT day, scenario, sink_count, sinks_lost, on_time_share, stranded_share, max_delay_s,
    under_threshold, needed_additions, degraded, delivered_share, within_s,
    range_m, uptime, along_legs
FROM installed_scores
WHERE day BETWEEN $first AND $last AND isodow(day) IN $weekdays
    AND scenario = coalesce($scenario, scenario)
ORDER BY ALL
