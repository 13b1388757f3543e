-- The fleet's heaviest flows from $FROM to $TO, with bounds that hold the truth.
-- Fill in $FROM and $TO (seconds since 1970) and $KEY (a flow_key), for example with envsubst.
--
-- A report that does not list a flow may hide up to its unlisted_max of it. So a flow's maximum is
-- its listed maxima, plus the unlisted_max of all reports, less that of those which list it.
WITH
(
    SELECT (sum(unlisted_max_bytes), sum(unlisted_max_packets))
    FROM
    (
        SELECT DISTINCT report_id, unlisted_max_bytes, unlisted_max_packets
        FROM flowmon_reports
        WHERE start >= $FROM AND `end` <= $TO AND flow_key = '$KEY'
    )
) AS hidden
SELECT
    src, dst, sport, dport, proto,
    sum(bytes) AS bytes_estimate,
    sum(bytes_min) AS bytes_at_least,
    sum(bytes_max) + tupleElement(hidden, 1) - sum(unlisted_max_bytes) AS bytes_at_most,
    sum(packets) AS packets_estimate,
    sum(packets_min) AS packets_at_least,
    sum(packets_max) + tupleElement(hidden, 2) - sum(unlisted_max_packets) AS packets_at_most,
    uniqExact(host) AS hosts
FROM
(
    -- DISTINCT undoes retries. A report is whole once its row is in flowmon_reports.
    SELECT DISTINCT *
    FROM flowmon_flows
    WHERE start >= $FROM AND `end` <= $TO AND report_id GLOBAL IN
    (
        SELECT report_id
        FROM flowmon_reports
        WHERE start >= $FROM AND `end` <= $TO AND flow_key = '$KEY'
    )
)
GROUP BY src, dst, sport, dport, proto
ORDER BY bytes_estimate DESC
LIMIT 100
