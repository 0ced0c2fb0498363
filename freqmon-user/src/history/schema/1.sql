-- Format 1 of a history. See docs/internals/formats.md.

-- One row: the milliseconds that were counted into this file. Parts age by it, never by the wall clock.
CREATE TABLE clock (now INTEGER NOT NULL);
INSERT INTO clock VALUES (0);

CREATE TABLE series (
    id INTEGER PRIMARY KEY,
    interface TEXT NOT NULL,
    stacking TEXT NOT NULL,
    direction TEXT NOT NULL,
    key TEXT NOT NULL,    -- as for --by; empty for the link's totals
    metric TEXT NOT NULL,
    clock INTEGER NOT NULL, -- of its latest minute
    rank INTEGER NOT NULL,  -- its place in that minute
    UNIQUE (interface, stacking, direction, key, metric)
);

CREATE TABLE parts (
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    series INTEGER NOT NULL,
    grain INTEGER NOT NULL,
    start INTEGER NOT NULL,
    parent INTEGER NOT NULL, -- the coarser part that holds this one's traffic too, or 0
    clock INTEGER NOT NULL,  -- when it was written or folded
    head BLOB NOT NULL
);
CREATE INDEX parts_by_parent ON parts (parent, series, grain, start);
CREATE INDEX parts_by_age ON parts (series, grain, clock);

CREATE TABLE pages (
    part INTEGER NOT NULL REFERENCES parts ON DELETE CASCADE,
    first_key BLOB NOT NULL,
    body BLOB NOT NULL,
    UNIQUE (part, first_key)
);

-- The parts that one minute of one run brought.
CREATE TABLE minutes (
    id INTEGER PRIMARY KEY,
    token INTEGER NOT NULL UNIQUE,
    start INTEGER NOT NULL,
    first_part INTEGER NOT NULL,
    last_part INTEGER NOT NULL,
    router TEXT, -- the name that it is sent under, fixed before the first attempt
    sent INTEGER NOT NULL DEFAULT 0
);
