-- From format 2 to 3: more tables.

-- A series with an empty key and the metric `samples` has one of these for each part, in place of pages.
CREATE TABLE samples (
    part INTEGER PRIMARY KEY REFERENCES parts ON DELETE CASCADE,
    body BLOB NOT NULL,
    checksum INTEGER NOT NULL -- crc(part, body)
);

-- The minutes, hours and days that ClickHouse's table of parts has, each with the latest of its minutes.
CREATE TABLE sent_periods (
    seconds INTEGER NOT NULL,
    start INTEGER NOT NULL,
    router TEXT NOT NULL,
    last_id INTEGER NOT NULL,
    PRIMARY KEY (seconds, start, router)
) WITHOUT ROWID;

-- One row. Its token tells this history's hours and days in ClickHouse from another's.
CREATE TABLE sender (token INTEGER NOT NULL);
INSERT INTO sender VALUES (random());

-- An incident's row is replaced as it goes on.
CREATE TABLE incidents (
    id INTEGER PRIMARY KEY,
    start INTEGER NOT NULL,
    finish INTEGER, -- NULL while it is open
    clock INTEGER NOT NULL,
    revision INTEGER NOT NULL,
    sent INTEGER NOT NULL, -- whether ClickHouse has this revision
    checksum INTEGER NOT NULL, -- crc(id, body)
    body TEXT NOT NULL -- JSON
);
CREATE INDEX unsent_incidents ON incidents (id) WHERE NOT sent;
