-- One row per bus, stint and kind of rest: when it was, how long, and how far.
SELECT
    bus, stint, resting::VARCHAR AS resting,
    min(t) AS first_t, max(t) AS last_t, sum(seconds)::BIGINT AS seconds, sum(km) AS km
FROM fixes
WHERE km IS NOT NULL
GROUP BY ALL
ORDER BY ALL
