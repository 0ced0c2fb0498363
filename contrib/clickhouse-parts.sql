-- freqmon's hours and days on one ClickHouse server. `freqmon run --clickhouse URL` makes it where it is missing.
-- A row is a summary of minutes in freqmon_minutes_v1, so never add up the two tables, or rows of different lengths.
-- clickhouse.sql explains the columns that both have, and docs/internals/fleet.md which rows a question reads.
CREATE TABLE IF NOT EXISTS freqmon_parts_v1
(
    seconds UInt32,              -- 86400, 3600, or 60 for a minute's largest rows alone
    minutes UInt32,              -- how many it holds: a late one makes a newer version of the row
    since Int64,                 -- unless 0, it holds only the finer rows with starts[1] from this on
    view_key String,
    metric String,
    router String,
    minute DateTime('UTC'),      -- its first
    interface String,
    direction String,
    token Int64,                 -- the minute's, or for an hour or a day the history's
    stacking String,
    view_rank UInt8,
    counters UInt32,
    unlisted UInt64,
    total_packets Array(UInt64),
    total_bytes Array(UInt64),
    starts Array(Int64),
    ends Array(Int64),
    row_keys Array(String),      -- the 128 rows with the largest upper bounds, largest first; of accounts, all
    row_packets Array(UInt64),
    row_bytes Array(UInt64),
    row_estimates Array(UInt64),
    row_uppers Array(UInt64),
    rest_keys Array(String),     -- the other rows
    rest_packets Array(UInt64),
    rest_bytes Array(UInt64),
    rest_estimates Array(UInt64),
    rest_uppers Array(UInt64),
    five_packets Array(UInt64),  -- of an hour or a day: the link's totals in each five minutes
    five_bytes Array(UInt64),
    five_nanoseconds Array(UInt64), -- how much of each was counted
    five_places Array(UInt64),   -- of an hour of accounts: the stretches that were counted, each with its five minutes
    five_starts Array(Int64),
    five_ends Array(Int64),
    five_accounts Array(String)  -- and their bytes in each five minutes, as in docs/internals/formats.md
)
ENGINE = ReplacingMergeTree(minutes)
PARTITION BY (seconds, if(seconds = 86400, toYYYYMM(minute), toYYYYMMDD(minute)))
ORDER BY (seconds, minute, view_key, metric, router, interface, direction, stacking, token)
SETTINGS index_granularity = 64
