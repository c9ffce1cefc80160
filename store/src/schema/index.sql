-- One row: all of that epoch's scrollback up to `indexed` is in this file.
CREATE TABLE state (epoch INTEGER NOT NULL, indexed INTEGER NOT NULL) STRICT;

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

-- The rowid is the sequence number. The text arrives already split and folded.
CREATE VIRTUAL TABLE words USING fts5 (
    terms, content = '', contentless_delete = 1, detail = none, tokenize = "ascii tokenchars '_'"
);
