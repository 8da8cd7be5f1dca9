-- The garage's list: one row per bus that is out of service, or has stopped reporting, on the last
-- sound day of the range. Only sound days are counted.
WITH counted AS MATERIALIZED (
    SELECT day, row_number() OVER (ORDER BY day) AS nth
    FROM days
    WHERE day BETWEEN $first AND $last AND isodow(day) IN $weekdays
        AND state = 'published' AND NOT degraded
),
seen AS MATERIALIZED (
    SELECT
        bus_id, day, nth, reason,
        nth - lag(nth) OVER (PARTITION BY bus_id ORDER BY nth) - 1 AS days_away,
        max(nth) FILTER (in_service) OVER (PARTITION BY bus_id) AS last_working
    FROM bus_status
    JOIN counted USING (day)
),
buses AS (
    SELECT
        bus_id, max(day) AS last_seen, max(nth) AS last_nth, arg_max_null(reason, nth) AS reason,
        min(day) FILTER (nth > coalesce(last_working, 0)) AS since,
        count(*) FILTER (nth > coalesce(last_working, 0)) AS days_in_a_row,
        coalesce(max(days_away), 0) AS longest_away
    FROM seen
    GROUP BY bus_id
)
SELECT bus_id, reason, since, days_in_a_row, last_seen
FROM buses
WHERE last_nth = (SELECT max(nth) FROM counted) AND reason IS NOT NULL
UNION ALL
-- Buses take turns and rest at weekends, so an absence must be longer than any that this one had.
SELECT bus_id, 'stopped reporting', min(day), count(*), last_seen
FROM buses
JOIN counted ON nth > last_nth
GROUP BY bus_id, last_seen, longest_away
HAVING count(*) > greatest(longest_away, 1) AND bool_or(isodow(day) <= 5)
ORDER BY days_in_a_row DESC, bus_id
