-- One row: the share of the fixes in the box around the stops, widened by a margin.
WITH box AS (
    SELECT
        min(lat) AS south, max(lat) AS north, min(lon) AS west, max(lon) AS east,
        $margin_m / 111195 AS margin_lat, margin_lat / cos(radians(median(lat))) AS margin_lon
    FROM stops
)
SELECT round(avg((
    lat BETWEEN south - margin_lat AND north + margin_lat
    AND lon BETWEEN west - margin_lon AND east + margin_lon
)::INTEGER), 4) AS share_in_area
FROM fixes, box
