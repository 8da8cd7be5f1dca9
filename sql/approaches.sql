-- One row per stay of a bus near a gateway, in metres on one plane and seconds since 1970.
-- As for contacts, this is a SPATIAL_JOIN. A stay ends when the bus has been away for $away_s.
WITH near AS (
    SELECT
        bus, gateway, t AS first_t, t + seconds AS last_t, is_resting,
        to_x - legs.x AS east,
        to_y - legs.y AS north,
        coalesce(
            ((poles.x - legs.x) * east + (poles.y - legs.y) * north)
                / nullif(east * east + north * north, 0),
            0
        ).greatest(0).least(1) AS part,
        sqrt((legs.x + part * east - poles.x) ** 2 + (legs.y + part * north - poles.y) ** 2) AS away_m,
        t + (part * seconds)::BIGINT AS nearest_t
    FROM legs
    JOIN poles ON ST_DWithin(
        ST_MakeLine(ST_Point(legs.x, legs.y), ST_Point(legs.to_x, legs.to_y)),
        ST_Point(poles.x, poles.y),
        $near_m
    )
),
begun AS (
    SELECT *, coalesce(first_t - lag(last_t) OVER in_order >= $away_s, true) AS begins
    FROM near
    WINDOW in_order AS (PARTITION BY bus, gateway ORDER BY first_t, last_t)
),
numbered AS (
    SELECT *, sum(begins::INTEGER) OVER (PARTITION BY bus, gateway ORDER BY first_t, last_t) AS stay
    FROM begun
)
SELECT
    bus, gateway, min(first_t) AS first_t, max(last_t) AS last_t,
    arg_min(nearest_t, (away_m, nearest_t)) AS t,
    min(away_m) AS least_m,
    bool_and(is_resting) AS is_resting
FROM numbered
GROUP BY bus, gateway, stay
