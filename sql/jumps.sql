-- One row per fix of `fixes`, in its order (bus, time): is it too fast both to and from?
-- OVER () streams the rows as they come, where PARTITION BY would sort them again.
WITH neighbours AS (
    SELECT
        bus, t, x, y,
        lag(bus) OVER () AS bus_before, lead(bus) OVER () AS bus_after,
        t - lag(t) OVER () AS to_s, lead(t) OVER () - t AS from_s,
        x - lag(x) OVER () AS to_x, lead(x) OVER () - x AS from_x,
        y - lag(y) OVER () AS to_y, lead(y) OVER () - y AS from_y
    FROM fixes
)
SELECT coalesce(
    bus_before = bus AND bus_after = bus
    AND sqrt(to_x * to_x + to_y * to_y) - $allowance_m > $jump_kmh / 3.6 * to_s
    AND sqrt(from_x * from_x + from_y * from_y) - $allowance_m > $jump_kmh / 3.6 * from_s,
    false
) AS jump
FROM neighbours
