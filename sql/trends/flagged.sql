-- The buses that the checks have flagged: one row per bus, the most often flagged first.
-- Only sound days count, since a half day makes working buses look idle.
WITH counted AS (
    SELECT day
    FROM days
    WHERE day BETWEEN $first AND $last AND isodow(day) IN $weekdays
        AND state = 'published' AND NOT degraded
),
by_reason AS (
    SELECT bus_id, reason, count(*) AS day_count, max(day) AS last_day
    FROM bus_status
    JOIN counted USING (day)
    GROUP BY ALL
)
SELECT
    bus_id,
    sum(day_count) FILTER (reason IS NOT NULL)::BIGINT AS days_flagged,
    sum(day_count)::BIGINT AS days_seen,
    list(reason ORDER BY day_count DESC, reason) FILTER (reason IS NOT NULL) AS reasons,
    max(last_day) FILTER (reason IS NOT NULL) AS last_flagged
FROM by_reason
GROUP BY bus_id
HAVING days_flagged > 0
ORDER BY days_flagged DESC, days_seen, bus_id
