-- How often and for how long a stop has been a sink: one row per site, scenario and method.
-- Degraded days count neither for a stop nor against it.
WITH counted AS (
    SELECT
        day, scenario, method,
        row_number() OVER (PARTITION BY scenario, method ORDER BY day) AS nth,
        count(*) OVER (PARTITION BY scenario, method) AS of_days
    FROM selections
    WHERE day BETWEEN $first AND $last AND day NOT IN (SELECT day FROM days WHERE degraded)
        AND scenario = coalesce($scenario, scenario) AND method = coalesce($method, method)
),
sites AS (
    SELECT
        scenario, method, site_id, any_value(of_days) AS of_days, list_sort(list(nth)) AS nths,
        min(day) AS first_day, max(day) AS last_day
    FROM sinks
    JOIN counted USING (day, scenario, method)
    GROUP BY ALL
),
runs AS (
    -- Along a run of consecutive days, a day's number less its place in the list is constant.
    SELECT *, list_transform(nths, lambda nth, place: nth - place) AS marks
    FROM sites
),
latest AS (
    FROM stops QUALIFY valid_from = max(valid_from) OVER (PARTITION BY site_id)
)
SELECT
    scenario, method, stop_id, name, lat, lon, len(nths) AS days_as_sink,
    round(len(nths) / of_days, 4) AS share_of_days,
    list_max(map_values(list_histogram(marks)))::BIGINT AS longest_run, first_day, last_day
FROM runs
LEFT JOIN latest USING (site_id)
ORDER BY days_as_sink DESC, longest_run DESC, scenario, method, stop_id
