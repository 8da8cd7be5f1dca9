-- One row per set of sinks in `chosen`: its score from the stored tables, without the selector's
-- code. Only the data in `counted` counts, and a delay runs from the first second of it.
-- $window_s is at most $within_s, and a maximum delay under it is not found.
WITH usable AS NOT MATERIALIZED (
    FROM moments WHERE $model = 'paper' OR stint IS NOT NULL
),
sets AS (
    SELECT method, count(stop) AS sink_count FROM chosen GROUP BY method
),
in_traces AS NOT MATERIALIZED (
    SELECT trace, t, in_range
    FROM usable
    JOIN spans ON usable.bus_id = spans.bus_id AND t BETWEEN first_t AND last_t
),
-- A delay inside a window of $window_s is shorter than that, so only its first and last contact count.
met AS MATERIALIZED (
    SELECT method, trace, min(t) AS since, max(t) AS t
    FROM (SELECT trace, t, unnest(in_range) AS stop FROM in_traces)
    JOIN chosen USING (stop)
    GROUP BY method, trace, t // $window_s
),
ends AS (
    SELECT method, trace, bus_id, first_t AS t, open_start AS is_open, false AS is_last FROM spans, sets
    UNION ALL SELECT method, trace, bus_id, last_t, open_end, true FROM spans, sets
),
delays AS MATERIALIZED (
    SELECT
        method, trace, since AS t, arrives,
        since - lag(until) OVER (PARTITION BY method, trace ORDER BY since, until, NOT arrives) AS delay_s
    FROM (
        SELECT method, trace, since, t AS until, true AS arrives FROM met
        UNION ALL SELECT method, trace, t, t, is_last AND is_open FROM ends
    )
),
longest AS (
    SELECT method, max(t - greatest(t - delay_s, since)) AS max_delay_s
    FROM delays
    JOIN counted ON delays.trace = counted.trace AND t - delay_s < until AND since < t
    GROUP BY method
),
late AS (
    SELECT method, trace, t - delay_s AS since, t - $within_s * arrives::INTEGER AS until
    FROM delays
    WHERE delay_s > $within_s * arrives::INTEGER
),
lateness AS (
    SELECT method, sum(least(late.until, counted.until) - greatest(late.since, counted.since)) AS late_s
    FROM late
    JOIN counted ON late.trace = counted.trace AND late.since < counted.until AND counted.since < late.until
    GROUP BY method
),
closed_ends AS (
    SELECT method, trace, bus_id, t, is_last, until, $ends = 'pinned' AND t IN (since, until) AS is_pinned
    FROM ends
    JOIN (SELECT trace, min(since) AS since, max(until) AS until FROM counted GROUP BY trace) USING (trace)
    WHERE $ends <> 'open' AND NOT is_open
),
unmet AS (
    SELECT method
    FROM closed_ends AS ends
    ANTI JOIN met ON met.method = ends.method AND met.trace = ends.trace AND met.t >= until
    WHERE is_last AND NOT is_pinned
    UNION ALL
    SELECT method
    FROM closed_ends AS ends
    JOIN moments USING (bus_id, t)
    ANTI JOIN chosen ON chosen.stop = nearest AND chosen.method = ends.method
    WHERE is_pinned
)
SELECT
    method, sink_count, coalesce(max_delay_s, 0) AS max_delay_s, coalesce(ends_unmet, 0) AS ends_unmet,
    (SELECT coalesce(sum(until - since), 0) FROM counted)::BIGINT AS gathered_s,
    coalesce(late_s, 0)::BIGINT AS late_s
FROM sets
LEFT JOIN longest USING (method)
LEFT JOIN (SELECT method, count(*) AS ends_unmet FROM unmet GROUP BY method) USING (method)
LEFT JOIN lateness USING (method)
ORDER BY method
