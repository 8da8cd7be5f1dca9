-- Buses out of service: one row per day and reason.
SELECT day, reason, count(*) AS buses
FROM bus_status
WHERE day BETWEEN $first AND $last AND NOT in_service
GROUP BY ALL
ORDER BY ALL
