-- freqmon's tables on a cluster, replicated and distributed. The other files here explain the columns.
-- Apply it before any router sends, with your cluster's name in place of `freqmon` and your database's in place of
-- `default`. Each server needs the macros {shard} and {replica}, and each shard internal_replication = true.
CREATE TABLE IF NOT EXISTS default.freqmon_minutes_v1_shard ON CLUSTER freqmon
(
    view_key String,
    metric String,
    router String,
    minute DateTime('UTC'),
    interface String,
    direction String,
    token Int64,
    stacking String,
    view_rank UInt8,
    counters UInt32,
    unlisted UInt64,
    total_packets Array(UInt64),
    total_bytes Array(UInt64),
    starts Array(Int64),
    ends Array(Int64),
    row_keys Array(String),
    row_packets Array(UInt64),
    row_bytes Array(UInt64),
    row_estimates Array(UInt64),
    row_uppers Array(UInt64)
)
ENGINE = ReplicatedReplacingMergeTree('/clickhouse/tables/{shard}/freqmon_minutes_v1', '{replica}')
PARTITION BY toYYYYMMDD(minute)
ORDER BY (view_key, metric, router, minute, interface, direction, token)
SETTINGS index_granularity = 64;

-- FINAL works within a shard, so a retry must go where the first attempt went: never shard at random.
CREATE TABLE IF NOT EXISTS default.freqmon_minutes_v1 ON CLUSTER freqmon
AS default.freqmon_minutes_v1_shard
ENGINE = Distributed(freqmon, default, freqmon_minutes_v1_shard, cityHash64(router));

-- The columns of the minutes, and some more. It starts empty.
CREATE TABLE IF NOT EXISTS default.freqmon_parts_v1_shard ON CLUSTER freqmon
ENGINE = ReplicatedReplacingMergeTree('/clickhouse/tables/{shard}/freqmon_parts_v1', '{replica}', minutes)
PARTITION BY (seconds, if(seconds = 86400, toYYYYMM(minute), toYYYYMMDD(minute)))
ORDER BY (seconds, minute, view_key, metric, router, interface, direction, stacking, token)
SETTINGS index_granularity = 64
AS SELECT toUInt32(0) AS seconds, toUInt32(0) AS minutes, toInt64(0) AS since, *,
    row_keys AS rest_keys, row_packets AS rest_packets, row_bytes AS rest_bytes, row_estimates AS rest_estimates,
    row_uppers AS rest_uppers, row_packets AS five_packets, row_bytes AS five_bytes, row_bytes AS five_nanoseconds,
    row_bytes AS five_places, starts AS five_starts, ends AS five_ends, row_keys AS five_accounts
FROM default.freqmon_minutes_v1_shard WHERE 0;

CREATE TABLE IF NOT EXISTS default.freqmon_parts_v1 ON CLUSTER freqmon
AS default.freqmon_parts_v1_shard
ENGINE = Distributed(freqmon, default, freqmon_parts_v1_shard, cityHash64(router));

CREATE TABLE IF NOT EXISTS default.freqmon_samples_v1_shard ON CLUSTER freqmon
ENGINE = ReplicatedReplacingMergeTree('/clickhouse/tables/{shard}/freqmon_samples_v1', '{replica}')
PARTITION BY toYYYYMMDD(minute)
ORDER BY (minute, router, interface, direction, token)
SETTINGS index_granularity = 64
AS SELECT router, minute, interface, direction, token, stacking, toUInt64(0) AS packets, '' AS whole, '' AS medium,
    '' AS small
FROM default.freqmon_minutes_v1_shard WHERE 0;

CREATE TABLE IF NOT EXISTS default.freqmon_samples_v1 ON CLUSTER freqmon
AS default.freqmon_samples_v1_shard
ENGINE = Distributed(freqmon, default, freqmon_samples_v1_shard, cityHash64(router));

CREATE TABLE IF NOT EXISTS default.freqmon_incidents_v1_shard ON CLUSTER freqmon
(router String, id Int64, revision Int64, start DateTime('UTC'), finish DateTime('UTC'), body String)
ENGINE = ReplicatedReplacingMergeTree('/clickhouse/tables/{shard}/freqmon_incidents_v1', '{replica}', revision)
PARTITION BY toYYYYMM(start)
ORDER BY (start, router, id)
SETTINGS index_granularity = 64;

CREATE TABLE IF NOT EXISTS default.freqmon_incidents_v1 ON CLUSTER freqmon
AS default.freqmon_incidents_v1_shard
ENGINE = Distributed(freqmon, default, freqmon_incidents_v1_shard, cityHash64(router));
