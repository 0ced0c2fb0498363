-- freqmon's table on one ClickHouse server. `freqmon run --clickhouse URL` makes it where it is missing.
-- A row is one summary: a minute of one view on one router, interface and direction. See docs/fleet.md.
-- The routers delete old minutes once clickhouse-parts.sql's table has their hour: see --clickhouse-keep.
CREATE TABLE IF NOT EXISTS freqmon_minutes_v1
(
    view_key String,             -- as for --by
    metric String,
    router String,
    minute DateTime('UTC'),
    interface String,
    direction String,
    token Int64,                 -- the same in every retry, and different after a restart within the minute
    stacking String,             -- JSON: the watched interfaces under this one
    view_rank UInt8,             -- the place of the view among those that the router counts
    counters UInt32,
    unlisted UInt64,             -- no key outside row_keys had more
    total_packets Array(UInt64), -- keyed, not_ip, truncated, too_deep, excluded
    total_bytes Array(UInt64),
    starts Array(Int64),         -- the stretches that were counted, in nanoseconds of Unix time
    ends Array(Int64),
    row_keys Array(String),      -- as in docs/internals/formats.md
    row_packets Array(UInt64),   -- surely seen: in the metric, this or the next is the lower bound
    row_bytes Array(UInt64),
    row_estimates Array(UInt64),
    row_uppers Array(UInt64)
)
-- A retry has the same sorting key, so read with FINAL to see each row once.
ENGINE = ReplacingMergeTree
PARTITION BY toYYYYMMDD(minute)
ORDER BY (view_key, metric, router, minute, interface, direction, token)
SETTINGS index_granularity = 64
