-- The fleet's alerts that were active from $FROM to $TO, each once, the latest first.
-- Fill in $FROM and $TO (seconds since 1970), for example with envsubst.
SELECT
    host, rule, group_values, alert_start,
    -- 0 while it is active.
    max(alert_end) AS ended,
    max(peak) AS highest,
    any(filter) AS narrowest_filter
FROM flowmon_alerts
WHERE `end` >= $FROM AND start <= $TO
GROUP BY host, rule, group_values, alert_start
ORDER BY alert_start DESC
LIMIT 1000
