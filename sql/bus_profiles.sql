-- One row per bus: what the bus checks look at. `fixes` holds every fix, plausible or not.
WITH seen AS (
    SELECT
        bus,
        count(*) AS fixes,
        sum(km) AS driven_km,  -- Null if the bus was never in the stops' area.
        count(*) FILTER (km > 0) AS moving_steps,
        coalesce(avg(jump::INTEGER), 0) AS jump_share,
        min(lat) < max(lat) OR min(lon) < max(lon) AS position_changes
    FROM fixes
    GROUP BY bus
),
gaps AS (
    SELECT bus, contacts, CASE WHEN lag(bus) OVER () = bus THEN t - lag(t) OVER () END AS gap_s
    FROM moments
),
met AS (
    SELECT bus, sum(contacts)::BIGINT AS contacts, max(gap_s) AS longest_gap_s
    FROM gaps
    GROUP BY bus
)
SELECT seen.*, coalesce(contacts, 0) AS contacts, longest_gap_s
FROM seen
LEFT JOIN met USING (bus)
ORDER BY bus
