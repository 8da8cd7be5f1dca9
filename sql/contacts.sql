-- One row per position and stop within the radius. Both are in metres on one plane.
-- A constant radius and no other condition keep this a SPATIAL_JOIN.
SELECT positions.position, stops.stop
FROM positions
JOIN stops ON ST_DWithin(ST_Point(positions.x, positions.y), ST_Point(stops.x, stops.y), $radius_m)
