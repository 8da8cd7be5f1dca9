-- One row per cell of a grid over the map that a bus was in: its column, its row and its fixes.
SELECT
    floor((lon - $west) / ($east - $west) * $width)::INTEGER AS x,
    floor(($north - lat) / ($north - $south) * $height)::INTEGER AS y,
    count(*) AS fixes
FROM fixes
WHERE lon >= $west AND lon < $east AND lat > $south AND lat <= $north
GROUP BY ALL
ORDER BY ALL
