-- One row per span of a trace whose data counts: all of it, or what it gathers on $lines.
-- `spans` has a row for each trace.
WITH in_traces AS (
    SELECT trace, t, line
    FROM moments
    JOIN spans ON moments.bus_id = spans.bus_id AND t BETWEEN first_t AND last_t
    WHERE $lines IS NOT NULL AND ($model = 'paper' OR stint IS NOT NULL)
)
SELECT trace, first_t AS since, last_t AS until FROM spans WHERE $lines IS NULL
UNION ALL
SELECT trace, t, lead(t, 1, t) OVER (PARTITION BY trace ORDER BY t) AS until
FROM in_traces
QUALIFY list_contains($lines::VARCHAR[], coalesce(line, '(none)')) AND t < until
