-- One row per line and stop: the late seconds of the delays whose middle lies there.
SELECT line, stop_id, name, lat, lon, sum(late_s)::BIGINT AS late_s
FROM late
JOIN moments USING (bus_id, t)
JOIN stops ON stop = nearest
GROUP BY ALL
ORDER BY late_s DESC, line, stop_id
LIMIT $most
