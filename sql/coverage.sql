-- One row per reason: where the day's hours and kilometres went. The rows add up to the day of
-- the `buses`, or of all if that is null.
WITH own AS (
    FROM candidates WHERE coalesce(list_contains($buses::VARCHAR[], bus_id), true)
),
whole AS (
    SELECT
        CASE
            WHEN $model = 'paper' AND longest_gap_s > $filter_s THEN 'gap over the filter'
            WHEN $model = 'service' AND NOT in_service THEN 'out of service'
            WHEN $model = 'service' AND resting IS NOT NULL THEN resting
            ELSE 'out of contact'
        END AS reason,
        seconds, km
    FROM activity
    JOIN bus_status USING (bus_id)
    WHERE coalesce(list_contains($buses::VARCHAR[], bus_id), true)
),
entries AS (
    FROM whole
    UNION ALL
    SELECT CASE WHEN kept THEN 'in traces' ELSE 'piece too short' END, last_t - first_t, km
    FROM own
    UNION ALL
    SELECT 'out of contact', first_t - last_t, -km
    FROM own
)
SELECT
    reason,
    round(greatest(sum(seconds), 0) / 3600, 2) AS hours,
    round(greatest(sum(km), 0), 1) AS km,
    round(greatest(sum(km), 0) / nullif((SELECT sum(km) FROM whole), 0), 5) AS km_share
FROM entries
GROUP BY reason
ORDER BY km DESC, reason
