-- How the set changed and what that cost: one row per day, scenario and method.
SELECT day, scenario, method, added, removed, jaccard, closest_jaccard, carried_on_time_share,
    carried_stranded_share, needed_additions, verdict, cause, carried_delivered_share, degraded
FROM drift
WHERE day BETWEEN $first AND $last AND isodow(day) IN $weekdays
    AND scenario = coalesce($scenario, scenario) AND method = coalesce($method, method)
ORDER BY ALL
