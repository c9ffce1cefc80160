-- One row. That epoch's scrollback is in runs up to `indexed`, and in segments up to `segmented`.
-- `weight` is that of the entries in between.
CREATE TABLE state (
    epoch INTEGER NOT NULL,
    indexed INTEGER NOT NULL DEFAULT 0,
    segmented INTEGER NOT NULL DEFAULT 0,
    weight INTEGER NOT NULL DEFAULT 0
) STRICT;

-- A conversation, or with an empty name all of a network.
CREATE TABLE streams (
    id INTEGER PRIMARY KEY,
    network INTEGER NOT NULL,
    name TEXT NOT NULL,
    UNIQUE (network, name)
) STRICT;

-- Consecutive entries of a stream, with the range of their sequence numbers and times.
CREATE TABLE runs (
    stream INTEGER NOT NULL,
    first INTEGER NOT NULL,
    last INTEGER NOT NULL,
    earliest INTEGER NOT NULL,
    latest INTEGER NOT NULL,
    items BLOB NOT NULL,
    PRIMARY KEY (stream, first)
) STRICT, WITHOUT ROWID;

-- The messages of all networks in a range of sequence numbers. It is stale once some are deleted.
CREATE TABLE segments (
    id INTEGER PRIMARY KEY,
    first INTEGER NOT NULL,
    last INTEGER NOT NULL,
    earliest INTEGER NOT NULL,
    latest INTEGER NOT NULL,
    stale INTEGER NOT NULL DEFAULT 0
) STRICT;

-- A segment's messages, packed as in a run. They are kept apart since a search reads all segments.
CREATE TABLE members (segment INTEGER PRIMARY KEY, items BLOB NOT NULL) STRICT;

-- Ascending postings, as steps. The key is the segment's id above the 32 bits of the last posting.
CREATE TABLE postings (key INTEGER PRIMARY KEY, steps BLOB NOT NULL) STRICT;
