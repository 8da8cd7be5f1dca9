-- One row per fix, in the order that everything downstream relies on.
-- Where repeats disagree, max() picks the same value whichever arrived first.
SELECT day, bus_id, instant, lat, lon, max(line) AS line, max(speed_kmh) AS speed_kmh
FROM arrivals
GROUP BY day, bus_id, instant, lat, lon
ORDER BY bus_id, instant, lat, lon
