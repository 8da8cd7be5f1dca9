-- One row per day, scenario and method: the day against the one before, with the anomaly flag.
-- The flag asks how late the sinks of the last day of the same type and of the previous day are today,
-- against how late it usually is.
-- It is worked out here, so it cannot depend on the order in which days were run.
WITH history AS (
    SELECT
        *,
        1 - like_on_time_share AS late,
        count(late) OVER earlier AS like_days,
        median(late) OVER earlier AS usual_late,
        mad(late) OVER earlier AS spread
    FROM comparisons
    WINDOW earlier AS (
        PARTITION BY scenario, method, day_kind
        ORDER BY day RANGE BETWEEN INTERVAL 56 DAYS PRECEDING AND INTERVAL 1 DAY PRECEDING
    )
)
SELECT
    * EXCLUDE (late, usual_late, spread),
    1 - usual_late AS usual_on_time_share,
    CASE
        WHEN NOT degraded AND like_days >= anomaly_min_history()
        THEN late > usual_late + greatest(anomaly_min_rise(), 5 * spread)
    END AS anomaly,
    CASE
        WHEN degraded THEN 'degraded feed'
        WHEN anomaly IS NULL THEN 'too little history'
        WHEN anomaly THEN 'drift'
        ELSE 'usual'
    END AS verdict
FROM history
