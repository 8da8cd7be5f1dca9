-- One row per hour of the day, against the median of the hours that have fixes.
WITH hours AS (
    SELECT min(t) AS first_t, sum(fixes) AS fixes
    FROM minutes
    GROUP BY (t - (SELECT min(t) FROM minutes)) // 3600
)
SELECT
    first_t,
    fixes::BIGINT AS fixes,
    round(fixes / median(fixes) FILTER (fixes > 0) OVER (), 4) AS share_of_median
FROM hours
ORDER BY first_t
