-- freqmon's table on a ClickHouse cluster, replicated and distributed. clickhouse.sql explains the columns.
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
