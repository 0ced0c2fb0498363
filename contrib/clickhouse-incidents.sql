-- freqmon's incidents on one ClickHouse server. A router makes it, where it is missing, with its first incident.
-- An incident is sent again as it goes on, and the row with the highest revision holds.
-- The routers delete old ones: see --clickhouse-keep.
CREATE TABLE IF NOT EXISTS freqmon_incidents_v1
(
    router String,
    id Int64,
    revision Int64,
    start DateTime('UTC'),
    finish DateTime('UTC'), -- while it is open, the latest time that the type has
    body String             -- JSON, as `freqmon alerts --from TIME --format json` lists it
)
ENGINE = ReplacingMergeTree(revision)
PARTITION BY toYYYYMM(start)
ORDER BY (start, router, id)
SETTINGS index_granularity = 64
