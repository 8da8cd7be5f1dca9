-- At most one row: the longest streak of daytime minutes with under a tenth of the usual buses.
-- Unlike an outage it needs no sudden fall, so it also finds a late start and a small fleet's.
WITH judged AS (
    SELECT t, buses < coalesce(median(buses) FILTER (buses > 0) OVER () / 10, 1) AS quiet
    FROM minutes
),
numbered AS (
    SELECT t, quiet, sum((NOT quiet)::INTEGER) OVER (ORDER BY t) AS streak
    FROM judged
)
SELECT
    min(t) AS started, max(t) + 60 AS ended,
    60 * count(*) FILTER (t >= $daytime_start AND t < $daytime_end) AS daytime_s
FROM numbered
WHERE quiet
GROUP BY streak
HAVING daytime_s > 0
ORDER BY daytime_s DESC, started
LIMIT 1
