-- One row per contact. They are stored as a list of stops per bus and instant.
WITH listed AS (
    SELECT day, bus_id, to_timestamp(t) AS instant, unnest(in_range) AS stop
    FROM moments
)
SELECT day, bus_id, instant, stop_id
FROM listed
JOIN day_stops USING (day, stop)
