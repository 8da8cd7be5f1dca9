-- How often and for how long a stop has been a sink: one row per site, scenario and method.
-- Blocked and degraded days count neither for a stop nor against it.
WITH counted AS MATERIALIZED (
    SELECT day, row_number() OVER (ORDER BY day)::INTEGER AS nth
    FROM days
    WHERE day BETWEEN $first AND $last AND isodow(day) IN $weekdays
        AND state = 'published' AND NOT degraded
),
sites AS MATERIALIZED (
    SELECT
        scenario, method, site_id, min(day) AS first_day, max(day) AS last_day,
        bitstring_agg(nth, 0, $day_count) AS chosen  -- A bit a day.
    FROM sinks
    JOIN counted USING (day)
    WHERE scenario = coalesce($scenario, scenario) AND method = coalesce($method, method)
    GROUP BY ALL
),
latest AS (
    FROM stops QUALIFY valid_from = max(valid_from) OVER (PARTITION BY site_id)
)
SELECT
    scenario, method, stop_id, name, lat, lon,
    bit_count(chosen) AS days_as_sink,
    round(days_as_sink / bit_count(bit_or(chosen) OVER (PARTITION BY scenario, method)), 4)
        AS share_of_days,
    length(list_max(string_split(chosen::VARCHAR, '0'))) AS longest_run,
    first_day, last_day
FROM sites
LEFT JOIN latest USING (site_id)
ORDER BY days_as_sink DESC, longest_run DESC, scenario, method, stop_id
