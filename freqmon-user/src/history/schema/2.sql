-- From format 1 to 2: checksums over everything that decides which traffic an answer holds.
-- crc() is defined in checksum.rs, and the expressions there must equal these.

-- Of the other columns but `head`, which has its own.
ALTER TABLE parts ADD COLUMN checksum INTEGER NOT NULL DEFAULT 0;
-- The sum of crc(id, series, grain, start) over the parts that it was folded from.
ALTER TABLE parts ADD COLUMN children INTEGER NOT NULL DEFAULT 0;
UPDATE parts SET children = folded.sum
    FROM (SELECT parent, sum(crc(id, series, grain, start)) AS sum FROM parts WHERE parent != 0 GROUP BY parent) AS folded
    WHERE folded.parent = parts.id;
UPDATE parts SET checksum = crc(id, series, grain, start, parent, clock, children);

ALTER TABLE series ADD COLUMN checksum INTEGER NOT NULL DEFAULT 0;
UPDATE series SET checksum = crc(id, interface, stacking, direction, key, metric, clock, rank);

-- Of `now`.
ALTER TABLE clock ADD COLUMN checksum INTEGER NOT NULL DEFAULT 0;
-- The sum of crc(id, series, grain, start) over the parts with no parent. It shows when one is missing.
ALTER TABLE clock ADD COLUMN roots INTEGER NOT NULL DEFAULT 0;
UPDATE clock SET checksum = crc(now),
    roots = (SELECT coalesce(sum(crc(id, series, grain, start)), 0) FROM parts WHERE parent = 0);

-- `sent` becomes `token | 1` for a minute that is sent, which no flipped bit makes of a 0.
ALTER TABLE minutes ADD COLUMN checksum INTEGER NOT NULL DEFAULT 0;
UPDATE minutes SET checksum = crc(token, start, first_part, last_part, router), sent = iif(sent, token | 1, 0);

-- The keys from `low` up to `high` are on the page `first_key` or in no row. It is a table of its own so that
-- converting a file does not rewrite the pages, which are nearly all of its size.
CREATE TABLE page_ranges (
    part INTEGER NOT NULL REFERENCES parts ON DELETE CASCADE,
    low BLOB NOT NULL,
    high BLOB NOT NULL,
    first_key BLOB NOT NULL,
    checksum INTEGER NOT NULL, -- of part, low, high and the page's own checksum
    PRIMARY KEY (part, low)
) WITHOUT ROWID;
INSERT INTO page_ranges
    SELECT part, low, high, first_key, crc(part, low, high, substr(
        (SELECT body FROM pages WHERE part = ranges.part AND first_key = ranges.first_key), -4))
    FROM (
        SELECT part, first_key, iif(row_number() OVER keys = 1, x'', first_key) AS low,
            lead(first_key, 1, x'ff') OVER keys AS high
        FROM pages WHERE part IN (SELECT id FROM parts) WINDOW keys AS (PARTITION BY part ORDER BY first_key)
    ) AS ranges;

-- When each account began and ceased to be counted, in milliseconds of Unix time.
CREATE TABLE account_changes (
    name TEXT NOT NULL,
    time INTEGER NOT NULL,
    counted INTEGER NOT NULL,
    checksum INTEGER NOT NULL DEFAULT 0 -- crc(name, time, counted)
);
CREATE INDEX account_changes_by_name ON account_changes (name);
