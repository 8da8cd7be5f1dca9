-- One row per minute of the day, also the empty ones: its fixes and the buses that sent them.
WITH heard AS (
    SELECT epoch_ms(instant) // 60000 * 60 AS t, count(*) AS fixes, count(DISTINCT bus_id) AS buses
    FROM fixes
    GROUP BY ALL
)
SELECT minutes.t, coalesce(fixes, 0) AS fixes, coalesce(buses, 0) AS buses
FROM range($day_start, $day_end, 60) AS minutes (t)
LEFT JOIN heard USING (t)
ORDER BY t
