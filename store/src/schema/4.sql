-- Secrets of the bouncer as a whole, sealed.
CREATE TABLE own_secrets (name TEXT PRIMARY KEY, value BLOB NOT NULL) STRICT, WITHOUT ROWID;

-- Entries that have been taken back. Until they are deleted, their `kind` is -1 and no read finds them.
CREATE TABLE redactions (seq INTEGER PRIMARY KEY) STRICT;
