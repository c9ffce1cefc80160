-- How far a held session had got when an entry was appended. It is here so that a commit still
-- touches one page.
ALTER TABLE scrollback ADD COLUMN position INTEGER;

-- The same as of the sequence number `seq`, where no entry carries it.
CREATE TABLE positions (
    network INTEGER PRIMARY KEY REFERENCES networks ON DELETE CASCADE,
    seq INTEGER NOT NULL,
    position INTEGER NOT NULL
) STRICT;

-- What else a held session resumes with, sealed.
CREATE TABLE parts (
    network INTEGER NOT NULL REFERENCES networks ON DELETE CASCADE,
    number INTEGER NOT NULL,
    value BLOB NOT NULL,
    PRIMARY KEY (network, number)
) STRICT;
