-- One row per leg and stop that come within the reach of each other, in metres on one plane.
-- A fix with no leg to the next has one of no length. As for contacts, this is a SPATIAL_JOIN.
SELECT legs.leg, stops.stop
FROM legs
JOIN stops ON ST_DWithin(
    ST_MakeLine(ST_Point(legs.x, legs.y), ST_Point(legs.to_x, legs.to_y)),
    ST_Point(stops.x, stops.y),
    $reach_m
)
