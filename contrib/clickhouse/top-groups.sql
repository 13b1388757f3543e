-- The fleet's largest groups from $FROM to $TO, such as its subnets or its services.
-- Fill in $FROM and $TO (seconds since 1970) and $BY (a group_by), for example with envsubst.
--
-- Reports are sampled independently, so their errors add as squares. The estimate leaves out the
-- reports that do not list a group, while its maximum allows for their unlisted_max.
WITH
(
    SELECT (sum(unlisted_max_bytes), sum(unlisted_max_packets))
    FROM
    (
        SELECT DISTINCT report_id, unlisted_max_bytes, unlisted_max_packets
        FROM flowmon_groups
        WHERE start >= $FROM AND `end` <= $TO AND group_by = '$BY' AND report_id GLOBAL IN
        (
            SELECT report_id FROM flowmon_reports WHERE start >= $FROM AND `end` <= $TO
        )
    )
) AS hidden
SELECT
    group_values,
    sum(bytes) AS bytes_estimate,
    toUInt64(sqrt(sum(pow(bytes_error, 2)))) AS bytes_within,
    sum(bytes_min) AS bytes_at_least,
    sum(bytes_max) + tupleElement(hidden, 1) - sum(unlisted_max_bytes) AS bytes_at_most,
    sum(packets) AS packets_estimate,
    toUInt64(sqrt(sum(pow(packets_error, 2)))) AS packets_within,
    sum(packets_min) AS packets_at_least,
    sum(packets_max) + tupleElement(hidden, 2) - sum(unlisted_max_packets) AS packets_at_most,
    -- A flow can be in many reports, so flows do not add up.
    max(flows) AS most_flows_in_a_report,
    uniqExact(host) AS hosts
FROM
(
    -- DISTINCT undoes retries. A report is whole once its row is in flowmon_reports.
    SELECT DISTINCT *
    FROM flowmon_groups
    WHERE start >= $FROM AND `end` <= $TO AND group_by = '$BY' AND report_id GLOBAL IN
    (
        SELECT report_id FROM flowmon_reports WHERE start >= $FROM AND `end` <= $TO
    )
)
GROUP BY group_values
ORDER BY bytes_estimate DESC
LIMIT 100
