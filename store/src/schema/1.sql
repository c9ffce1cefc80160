-- One row. Its key_check must stay readable in every version: it is checked before any upgrade.
CREATE TABLE meta (
    -- Random, and new in each backup. An index made for another epoch is rebuilt.
    epoch INTEGER NOT NULL,
    key_check BLOB NOT NULL,
    -- Above every sequence number handed out, stored or not.
    seq_ceiling INTEGER NOT NULL DEFAULT 0,
    checkpoints INTEGER NOT NULL DEFAULT 0
) STRICT;

CREATE TABLE users (
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    name TEXT NOT NULL UNIQUE COLLATE NOCASE,
    password_hash TEXT NOT NULL,
    admin INTEGER NOT NULL,
    disabled INTEGER NOT NULL DEFAULT 0,
    history INTEGER NOT NULL DEFAULT 1,
    key_pair BLOB
) STRICT;

CREATE TABLE certificates (
    fingerprint TEXT NOT NULL UNIQUE COLLATE NOCASE,
    user INTEGER NOT NULL REFERENCES users ON DELETE CASCADE
) STRICT;
CREATE INDEX certificates_by_user ON certificates (user);

CREATE TABLE networks (
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    user INTEGER NOT NULL REFERENCES users ON DELETE CASCADE,
    name TEXT NOT NULL COLLATE NOCASE,
    nick TEXT NOT NULL DEFAULT '',
    real_name TEXT NOT NULL DEFAULT '',
    enabled INTEGER NOT NULL DEFAULT 1,
    passphrase BLOB,
    key_pair BLOB,
    UNIQUE (user, name)
) STRICT;

CREATE TABLE servers (
    network INTEGER NOT NULL REFERENCES networks ON DELETE CASCADE,
    position INTEGER NOT NULL,
    address TEXT NOT NULL,
    fingerprint TEXT,
    PRIMARY KEY (network, position)
) STRICT, WITHOUT ROWID;

CREATE TABLE channels (
    id INTEGER PRIMARY KEY,
    network INTEGER NOT NULL REFERENCES networks ON DELETE CASCADE,
    name TEXT NOT NULL,
    passphrase BLOB,
    joined INTEGER NOT NULL,
    hidden INTEGER NOT NULL,
    history_off INTEGER NOT NULL,
    UNIQUE (network, name)
) STRICT;

CREATE TABLE preferences (
    network INTEGER NOT NULL REFERENCES networks ON DELETE CASCADE,
    name TEXT NOT NULL,
    value TEXT NOT NULL,
    PRIMARY KEY (network, name)
) STRICT, WITHOUT ROWID;

CREATE TABLE secrets (
    network INTEGER NOT NULL REFERENCES networks ON DELETE CASCADE,
    kind TEXT NOT NULL,
    name TEXT NOT NULL,
    value BLOB NOT NULL,
    PRIMARY KEY (network, kind, name)
) STRICT, WITHOUT ROWID;

CREATE TABLE peers (
    network INTEGER NOT NULL REFERENCES networks ON DELETE CASCADE,
    nick TEXT NOT NULL COLLATE NOCASE,
    fingerprint TEXT NOT NULL,
    public_key BLOB NOT NULL,
    verified INTEGER NOT NULL,
    UNIQUE (network, nick)
) STRICT;

CREATE TABLE resumes (
    network INTEGER PRIMARY KEY REFERENCES networks ON DELETE CASCADE,
    record BLOB NOT NULL
) STRICT;

-- Kind 0 is a device's cursor, 1 a conversation's read marker, 2 the last time on the network.
CREATE TABLE marks (
    network INTEGER NOT NULL REFERENCES networks ON DELETE CASCADE,
    kind INTEGER NOT NULL,
    name TEXT NOT NULL,
    value INTEGER NOT NULL,
    PRIMARY KEY (network, kind, name)
) STRICT, WITHOUT ROWID;

-- No index and no foreign key, so that a commit touches one page however many users it serves.
CREATE TABLE scrollback (
    seq INTEGER PRIMARY KEY,
    network INTEGER NOT NULL,
    time INTEGER NOT NULL,
    is_message INTEGER NOT NULL,
    -- Separated by spaces.
    conversations TEXT NOT NULL,
    kind INTEGER NOT NULL,
    flags INTEGER NOT NULL,
    source TEXT NOT NULL,
    target TEXT NOT NULL,
    subject TEXT NOT NULL,
    -- A blob if it is sealed.
    text ANY NOT NULL
) STRICT;

-- Deletions of scrollback that have begun. They go in slices, and are finished after a crash.
CREATE TABLE purges (
    id INTEGER PRIMARY KEY,
    network INTEGER NOT NULL,
    conversation TEXT,
    before INTEGER NOT NULL
) STRICT;

CREATE TRIGGER purge_removed_network AFTER DELETE ON networks BEGIN
    INSERT INTO purges (network, before) VALUES (old.id, 9223372036854775807);
END;
