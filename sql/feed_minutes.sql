-- One row per minute of the day, also the empty ones: its fixes and the buses that sent them.
-- `fixes` comes in order of bus and time, so the buses can be counted as they stream by.
WITH marked AS (
    SELECT t, bus_id IS DISTINCT FROM lag(bus_id) OVER () OR t <> lag(t) OVER () AS is_first
    FROM (SELECT bus_id, epoch_ms(instant) // 60000 * 60 AS t FROM fixes)
),
heard AS (
    SELECT t, count(*) AS fixes, count(*) FILTER (is_first) AS buses
    FROM marked
    GROUP BY t
)
SELECT minutes.t, coalesce(fixes, 0) AS fixes, coalesce(buses, 0) AS buses
FROM range($day_start, $day_end, 60) AS minutes (t)
LEFT JOIN heard USING (t)
ORDER BY t
