-- flowmon runs these statements itself when it first connects.
-- Times are seconds since 1970. A key field that flows are not counted by is empty or 0.

CREATE TABLE IF NOT EXISTS flowmon_flows
(
    start Float64,
    `end` Float64,
    src String,
    dst String,
    sport UInt16,
    dport UInt16,
    proto UInt8,
    packets UInt64,
    packets_min UInt64,
    packets_max UInt64,
    bytes UInt64,
    bytes_min UInt64,
    bytes_max UInt64,
    host String,
    report_id UInt64,
    -- Copied from the report, which spares the fleet query a join.
    unlisted_max_packets UInt64,
    unlisted_max_bytes UInt64
)
ENGINE = ReplacingMergeTree
PARTITION BY toYYYYMM(toDateTime(toUInt32(start)))
ORDER BY (start, host, report_id, src, dst, sport, dport, proto);

CREATE TABLE IF NOT EXISTS flowmon_reports
(
    start Float64,
    `end` Float64,
    host String,
    report_id UInt64,
    -- The flags that say what a flow is. Only reports with one key can be added up.
    flow_key String,
    filter String,
    complete UInt8,
    packets UInt64,
    bytes UInt64,
    ip_packets UInt64,
    non_ip UInt64,
    malformed UInt64,
    unsupported UInt64,
    dropped_kernel UInt64,
    dropped_interface UInt64,
    distinct_flows UInt64,
    listed_flows UInt32,
    unlisted_max_packets UInt64,
    unlisted_max_bytes UInt64
)
ENGINE = ReplacingMergeTree
PARTITION BY toYYYYMM(toDateTime(toUInt32(start)))
ORDER BY (start, host, report_id);
