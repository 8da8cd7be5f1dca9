-- Sinks and delay: one row per day, scenario and method.
SELECT day, scenario, method, sink_count, max_delay_s, round(mean_delay_s) AS mean_delay_s,
    lower_bound, proven_optimal, buses, delivered_share, within_s, range_m, uptime, along_legs,
    degraded
FROM selections
WHERE day BETWEEN $first AND $last AND isodow(day) IN $weekdays
    AND scenario = coalesce($scenario, scenario) AND method = coalesce($method, method)
ORDER BY ALL
