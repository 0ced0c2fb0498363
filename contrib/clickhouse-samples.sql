-- freqmon's samples on one ClickHouse server. `freqmon run --clickhouse URL` makes it where it is missing.
-- A row is the sample of one minute on one router, interface and direction. See docs/internals/formats.md.
-- The routers delete old ones: see --clickhouse-keep.
CREATE TABLE IF NOT EXISTS freqmon_samples_v1
(
    router String,
    minute DateTime('UTC'),
    interface String,
    direction String,
    token Int64,
    stacking String,
    packets UInt64, -- keyed
    whole String,
    medium String,  -- the same sample thinned, for questions over many rows
    small String
)
ENGINE = ReplacingMergeTree
PARTITION BY toYYYYMMDD(minute)
ORDER BY (minute, router, interface, direction, token)
SETTINGS index_granularity = 64
