-- freqmon's tables on a cluster, replicated and distributed. clickhouse.sql and clickhouse-parts.sql explain the columns.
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

CREATE TABLE IF NOT EXISTS default.freqmon_parts_v1_shard ON CLUSTER freqmon
(
    seconds UInt32,
    minutes UInt32,
    since Int64,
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
    row_uppers Array(UInt64),
    rest_keys Array(String),
    rest_packets Array(UInt64),
    rest_bytes Array(UInt64),
    rest_estimates Array(UInt64),
    rest_uppers Array(UInt64),
    five_packets Array(UInt64),
    five_bytes Array(UInt64),
    five_nanoseconds Array(UInt64)
)
ENGINE = ReplicatedReplacingMergeTree('/clickhouse/tables/{shard}/freqmon_parts_v1', '{replica}', minutes)
PARTITION BY (seconds, if(seconds = 86400, toYYYYMM(minute), toYYYYMMDD(minute)))
ORDER BY (seconds, minute, view_key, metric, router, interface, direction, stacking, token)
SETTINGS index_granularity = 64;

CREATE TABLE IF NOT EXISTS default.freqmon_parts_v1 ON CLUSTER freqmon
AS default.freqmon_parts_v1_shard
ENGINE = Distributed(freqmon, default, freqmon_parts_v1_shard, cityHash64(router));
