-- One row: the seconds in `counted` that are expected to reach no sink within $within_s, under a
-- radio and without the selector's code. `passes` are those by the sinks.
WITH chances AS (
    SELECT
        trace, stop, t,
        $uptime * CASE
            WHEN distance_m <= $low_m THEN 1
            WHEN distance_m >= $high_m THEN 0
            ELSE ($high_m - distance_m::DOUBLE) / ($high_m - $low_m)
        END::DOUBLE AS chance
    FROM passes
    JOIN spans ON passes.bus_id = spans.bus_id AND t BETWEEN first_t AND last_t
    UNION ALL
    SELECT trace, -1, last_t, 1 FROM spans WHERE open_end
),
-- A sink's best chance for the second that starts at t can change only at these times.
best AS (
    SELECT
        trace, stop, t,
        coalesce(max(chance) OVER (
            PARTITION BY trace, stop ORDER BY t RANGE BETWEEN 1 FOLLOWING AND $within_s FOLLOWING
        ), 0) AS chance
    FROM (FROM chances UNION ALL SELECT trace, stop, t - $within_s, 0 FROM chances)
),
-- The chances to miss multiply, so their logarithms add up. Sinks that cannot miss are counted.
changes AS (
    SELECT
        trace, t,
        log_missed - lag(log_missed, 1, 0) OVER in_order AS log_missed,
        sure - lag(sure, 1, 0) OVER in_order AS sure,
        0 AS counts
    FROM (
        SELECT *, CASE WHEN chance < 1 THEN ln(1 - chance) ELSE 0 END AS log_missed, (chance >= 1)::INTEGER AS sure
        FROM best
    )
    WINDOW in_order AS (PARTITION BY trace, stop ORDER BY t)
    QUALIFY chance <> lag(chance, 1, 0) OVER in_order
    UNION ALL SELECT trace, since, 0, 0, 1 FROM counted
    UNION ALL SELECT trace, until, 0, 0, -1 FROM counted
),
pieces AS (
    SELECT
        lead(t) OVER in_order - t AS seconds,
        exp(sum(sum(log_missed)) OVER in_order) AS missed,
        sum(sum(sure)) OVER in_order = 0 AND sum(sum(counts)) OVER in_order > 0 AS can_be_late
    FROM changes
    GROUP BY trace, t
    WINDOW in_order AS (PARTITION BY trace ORDER BY t ROWS UNBOUNDED PRECEDING)
)
SELECT coalesce(sum(seconds * missed) FILTER (can_be_late), 0) AS late_s
FROM pieces
