-- Every row carries a checksum of its other columns, which `PRAGMA integrity_check` compares.

-- One row. That epoch's scrollback is in runs up to `indexed`, and in segments up to `segmented`.
-- `weight` is that of the entries in between. `deletions` follows the column of that name in `meta`.
CREATE TABLE state (
    epoch INTEGER NOT NULL,
    deletions INTEGER NOT NULL,
    indexed INTEGER NOT NULL DEFAULT 0,
    segmented INTEGER NOT NULL DEFAULT 0,
    weight INTEGER NOT NULL DEFAULT 0,
    sum INTEGER AS (checksum(epoch, deletions, "indexed", segmented, weight)) STORED,
    CHECK (sum = checksum(epoch, deletions, "indexed", segmented, weight))
) STRICT;

-- A conversation, or with an empty name all of a network. `bytes` is the size of its entries, and
-- `fresh` that of those which came since the store's size was last checked. It is `answered` if it
-- is a channel, or has a message from the user.
CREATE TABLE streams (
    id INTEGER PRIMARY KEY,
    network INTEGER NOT NULL,
    name TEXT NOT NULL,
    bytes INTEGER NOT NULL DEFAULT 0,
    fresh INTEGER NOT NULL DEFAULT 0,
    answered INTEGER NOT NULL DEFAULT 0,
    sum INTEGER AS (checksum(id, network, name, bytes, fresh, answered)) STORED,
    CHECK (sum = checksum(id, network, name, bytes, fresh, answered)),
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
    sum INTEGER AS (checksum(stream, first, last, earliest, latest, items)) STORED,
    CHECK (sum = checksum(stream, first, last, earliest, latest, items)),
    PRIMARY KEY (stream, first)
) STRICT, WITHOUT ROWID;

-- The messages of all networks in a range of sequence numbers. It is stale once some are deleted.
CREATE TABLE segments (
    id INTEGER PRIMARY KEY,
    first INTEGER NOT NULL,
    last INTEGER NOT NULL,
    earliest INTEGER NOT NULL,
    latest INTEGER NOT NULL,
    stale INTEGER NOT NULL DEFAULT 0,
    sum INTEGER AS (checksum(id, first, last, earliest, latest, stale)) STORED,
    CHECK (sum = checksum(id, first, last, earliest, latest, stale))
) STRICT;

-- A segment's messages, packed as in a run. They are kept apart since a search reads all segments.
CREATE TABLE members (
    segment INTEGER PRIMARY KEY,
    items BLOB NOT NULL,
    sum INTEGER AS (checksum(segment, items)) STORED,
    CHECK (sum = checksum(segment, items))
) STRICT;

-- Ascending postings, as steps. The key is the segment's id above the 32 bits of the last posting.
CREATE TABLE postings (
    key INTEGER PRIMARY KEY,
    steps BLOB NOT NULL,
    sum INTEGER AS (checksum(key, steps)) STORED,
    CHECK (sum = checksum(key, steps))
) STRICT;
