-- One row per fix that lies in a garage.
SELECT DISTINCT fix
FROM fixes
JOIN garages ON ST_Intersects(ST_GeomFromGeoJSON(geojson), ST_Point(lon, lat))
