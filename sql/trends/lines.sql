-- Each line under the standing set, over the range: one row per line, the worst first.
SELECT
    line, count(*) AS days_run, round(avg(hours), 1) AS hours_per_day,
    round(sum(hours * delivered_share) / sum(hours), 9) AS delivered_share,
    arg_max(usual_share, day) AS usual_share,
    count(*) FILTER (behind) AS days_behind, max(day) AS last_day,
    arg_max(note || ' ' || day, day) AS note
FROM line_scores
WHERE day BETWEEN $first AND $last AND isodow(day) IN $weekdays
GROUP BY line
ORDER BY days_behind DESC, delivered_share, line
