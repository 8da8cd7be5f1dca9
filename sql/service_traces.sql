-- One row per candidate of a bus's service: a stint, cut where it is out of contact for longer than
-- the filter. A candidate that is long enough is `kept` as a trace.
-- `moments` comes in order of bus and time. `cuts` holds the outages and both midnights;
-- one with a `cut_bus` is for that bus alone.
WITH active AS (
    SELECT
        bus_id, t, stint, odometer_km,
        coalesce(lag(stint) OVER () <> stint OR t - lag(t) OVER () > $filter_s, false) AS begins
    FROM moments
    WHERE stint IS NOT NULL
),
numbered AS (
    SELECT *, sum(begins::INTEGER) OVER (ROWS UNBOUNDED PRECEDING) AS candidate
    FROM active
),
candidates AS (
    SELECT
        bus_id, stint, min(t) AS first_t, max(t) AS last_t,
        max(odometer_km) - min(odometer_km) AS km
    FROM numbered
    GROUP BY bus_id, stint, candidate
),
stints AS (
    SELECT stint, min(first_t) AS first_fix, max(last_t) AS last_fix
    FROM activity
    GROUP BY stint
)
SELECT
    bus_id, first_t, last_t,
    -- An end is open if the bus was still being heard within five minutes of a cut.
    coalesce(first_t - first_fix <= $filter_s, first_t = min(first_t) OVER (PARTITION BY stint))
        AND EXISTS (FROM cuts WHERE coalesce(cut_bus = bus_id, true) AND first_fix BETWEEN started AND ended + 300) AS open_start,
    coalesce(last_fix - last_t <= $filter_s, last_t = max(last_t) OVER (PARTITION BY stint))
        AND EXISTS (FROM cuts WHERE coalesce(cut_bus = bus_id, true) AND last_fix BETWEEN started - 300 AND ended) AS open_end,
    km,
    last_t - first_t >= $min_trace_s AS kept
FROM candidates
JOIN stints USING (stint)
JOIN bus_status USING (bus_id)
WHERE in_service
ORDER BY bus_id, first_t
