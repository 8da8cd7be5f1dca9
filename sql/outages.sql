-- One row per outage of the feed: a fleet of ten or more falls to under a tenth, all at once,
-- and stays there for $outage_s. Service that winds down at night does not do that.
WITH levels AS (
    SELECT t, buses, avg(buses) OVER (ORDER BY t ROWS BETWEEN 5 PRECEDING AND 1 PRECEDING) AS usual
    FROM minutes
),
drops AS (
    SELECT
        fall.t AS started,
        coalesce(
            (SELECT min(t) FROM minutes WHERE t > fall.t AND buses >= fall.usual / 10),
            (SELECT max(t) + 60 FROM minutes)
        ) AS ended
    FROM levels AS fall
    WHERE usual >= 10 AND buses < usual / 10
)
SELECT min(started) AS started, ended
FROM drops
GROUP BY ended
HAVING ended - min(started) >= $outage_s
ORDER BY ended
