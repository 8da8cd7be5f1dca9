-- One row per fix of `fixes`, and one every $every_s seconds on the straight line to the next.
-- Nothing is invented across a jump, a change of stint or more than five minutes of silence.
WITH legs AS (
    SELECT
        *,
        lead(t) OVER bus_in_order - t AS leg_s,
        lead(x) OVER bus_in_order - x AS east_m,
        lead(y) OVER bus_in_order - y AS north_m,
        leg_s BETWEEN 1 AND 300 AND NOT jump AND NOT lead(jump) OVER bus_in_order
            AND stint IS NOT DISTINCT FROM lead(stint) OVER bus_in_order AS bridged
    FROM fixes
    WINDOW bus_in_order AS (PARTITION BY bus ORDER BY t, x, y)
),
points AS (
    SELECT *, unnest(range(0, CASE WHEN bridged THEN leg_s ELSE 1 END, $every_s)) AS after_s
    FROM legs
)
SELECT
    bus, t + after_s AS t, line, jump, stint, odometer_km,
    CASE WHEN after_s = 0 THEN x ELSE x + east_m * after_s / leg_s END AS x,
    CASE WHEN after_s = 0 THEN y ELSE y + north_m * after_s / leg_s END AS y
FROM points
ORDER BY ALL
