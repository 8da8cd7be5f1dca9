-- One row per row of `places`, with metres east (x) and north (y) on the plane that touches the
-- WGS 84 ellipsoid at the origin. Within 100 km of it, distances are short by under 0.013%.
WITH on_the_ellipsoid AS (
    SELECT
        *,
        sin(radians(lat)) AS sin_lat,
        6378137 / sqrt(1 - 0.00669437999014 * sin_lat * sin_lat) AS normal_m,
        normal_m * sqrt(1 - sin_lat * sin_lat) AS from_axis_m,
        radians(lon - $origin_lon) AS turn
    FROM places
)
SELECT
    * EXCLUDE (sin_lat, normal_m, from_axis_m, turn),
    from_axis_m * sin(turn) AS x,
    cos(radians($origin_lat)) * normal_m * (1 - 0.00669437999014) * sin_lat
        - sin(radians($origin_lat)) * from_axis_m * cos(turn) AS y,
    -- The far side of the Earth lands on the same plane.
    abs(lat - $origin_lat) < 30 AND cos(turn) > 0.5 AS near_side
FROM on_the_ellipsoid
