-- From format 2 to 3: more tables.

-- A series with an empty key and the metric `samples` has one of these for each part, in place of pages.
CREATE TABLE samples (
    part INTEGER PRIMARY KEY REFERENCES parts ON DELETE CASCADE,
    body BLOB NOT NULL,
    checksum INTEGER NOT NULL -- crc(part, body)
);
