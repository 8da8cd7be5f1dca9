-- One row: a set of sinks, scored from the stored tables alone and without the selector's code.
WITH spans AS (
    SELECT
        row_number() OVER (ORDER BY bus_id, started) AS trace, bus_id, open_start, open_end,
        epoch(started)::BIGINT AS first_t, epoch(ended)::BIGINT AS last_t
    FROM traces
),
listed AS (
    SELECT bus_id, t, unnest(in_range) AS stop
    FROM moments
    WHERE $model = 'paper' OR stint IS NOT NULL
),
met AS MATERIALIZED (
    SELECT trace, t
    FROM listed
    SEMI JOIN chosen USING (stop)
    JOIN spans ON listed.bus_id = spans.bus_id AND t BETWEEN first_t AND last_t
),
deliveries AS (
    FROM met
    UNION ALL SELECT trace, first_t FROM spans
    UNION ALL SELECT trace, last_t FROM spans
),
delays AS (
    SELECT t - lag(t) OVER (PARTITION BY trace ORDER BY t) AS delay_s
    FROM deliveries
),
closed_ends AS (
    SELECT trace, bus_id, first_t AS t, false AS is_last FROM spans WHERE NOT open_start
    UNION ALL SELECT trace, bus_id, last_t, true FROM spans WHERE NOT open_end
)
SELECT
    (SELECT count(*) FROM chosen) AS sink_count,
    (SELECT coalesce(max(delay_s), 0) FROM delays) AS max_delay_s,
    CASE $ends
        WHEN 'flush' THEN (SELECT count(*) FROM closed_ends ANTI JOIN met USING (trace, t) WHERE is_last)
        WHEN 'pinned' THEN (
            SELECT count(*)
            FROM closed_ends
            JOIN moments USING (bus_id, t)
            ANTI JOIN chosen ON chosen.stop = nearest
        )
        ELSE 0
    END AS ends_unmet
