-- One row: the size of a day's fixes, and a digest that changes when any of them does.
SELECT
    count(*) AS fixes,
    count(DISTINCT bus_id) AS buses,
    hex(bit_xor(hash(bus_id, instant, lat, lon, line, speed_kmh))) AS digest
FROM fixes
