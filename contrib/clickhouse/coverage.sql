-- What top-flows.sql rests on, for the same $FROM, $TO and $KEY: each host's reports and gaps.
-- A flow that no report lists has at most the sum of the two hidden_ columns over all hosts.
SELECT
    host,
    count() AS reports,
    ($TO - $FROM) - arraySum(i -> tupleElement(i, 2) - tupleElement(i, 1), groupUniqArray((start, `end`))) AS seconds_missing,
    countIf(complete = 0) AS incomplete_reports,
    sum(dropped_kernel + dropped_interface) AS dropped,
    sum(packets) AS total_packets,
    sum(bytes) AS total_bytes,
    sum(unlisted_max_packets) AS hidden_packets,
    sum(unlisted_max_bytes) AS hidden_bytes
FROM
(
    SELECT DISTINCT *
    FROM flowmon_reports
    WHERE start >= $FROM AND `end` <= $TO AND flow_key = '$KEY'
)
GROUP BY host
ORDER BY seconds_missing DESC, host
