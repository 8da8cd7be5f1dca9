-- Buses out of service: one row per day and reason.
SELECT day, reason, count(*) AS buses, degraded
FROM bus_status
JOIN (SELECT day, degraded FROM days) USING (day)
WHERE day BETWEEN $first AND $last AND isodow(day) IN $weekdays AND NOT in_service
GROUP BY ALL
ORDER BY ALL
