-- One row per set of sinks, line and stop: the late seconds of the delays whose middle lies there.
WITH places AS (
    SELECT scenario, method, against, line, stop_id, name, lat, lon, sum(late_s)::BIGINT AS late_s
    FROM late
    JOIN moments USING (bus_id, t)
    JOIN stops ON stop = nearest
    GROUP BY ALL
)
FROM places
QUALIFY row_number() OVER (PARTITION BY scenario, method, against ORDER BY late_s DESC, line, stop_id) <= $most
ORDER BY scenario, method, against, late_s DESC, line, stop_id
