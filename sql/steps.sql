-- One row per plausible fix of `fixes`, in its order (bus, time): the step that led to it.
-- A stint is a series of fixes with no rest and no outage of the feed in between.
WITH neighbours AS (
    SELECT
        bus, t, rest, cuts_passed,
        coalesce(lag(bus) OVER () = bus, false) AS follows,
        lag(rest) OVER () AS rest_before,
        lag(cuts_passed) OVER () AS cuts_passed_before,
        t - lag(t) OVER () AS gap_s,
        x - lag(x) OVER () AS east_m,
        y - lag(y) OVER () AS north_m
    FROM fixes
),
steps AS (
    SELECT
        rest,
        CASE WHEN follows THEN gap_s ELSE 0 END AS seconds,
        sqrt(east_m * east_m + north_m * north_m) AS metres,
        -- Two devices on a parked bus disagree, and that is not driving.
        CASE
            WHEN follows AND gap_s BETWEEN 1 AND 600 AND metres / gap_s * 3.6 BETWEEN 3 AND 150
                AND NOT coalesce(rest = 'parked' AND rest_before = 'parked', false)
            THEN metres / 1000
            ELSE 0
        END AS km,
        coalesce(rest, CASE WHEN follows THEN rest_before END) AS resting,
        (rest IS NULL AND (NOT follows OR rest_before IS NOT NULL OR cuts_passed_before <> cuts_passed))::INTEGER
            AS begins
    FROM neighbours
)
SELECT
    seconds, km, resting,
    sum(km) OVER (ROWS UNBOUNDED PRECEDING) AS odometer_km,
    CASE WHEN rest IS NULL THEN sum(begins) OVER (ROWS UNBOUNDED PRECEDING) END::INTEGER AS stint
FROM steps
