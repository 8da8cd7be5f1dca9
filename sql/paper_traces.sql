-- One row per trace of the paper model: a bus's whole day, unless a gap exceeds the filter.
SELECT
    bus_id, min(t) AS first_t, max(t) AS last_t, false AS open_start, false AS open_end,
    -- Where the bus never had a plausible fix, the odometer is unknown.
    coalesce(max(odometer_km) - min(odometer_km), 0) AS km, true AS kept
FROM moments
JOIN bus_status USING (bus_id)
WHERE coalesce(longest_gap_s <= $filter_s, true)
GROUP BY bus_id
ORDER BY bus_id
