-- How often scrollback has been deleted, and the highest sequence number that went. With these, an
-- index that is behind or ahead of this file is known, and rebuilt.
ALTER TABLE meta ADD COLUMN deletions INTEGER NOT NULL DEFAULT 0;
ALTER TABLE meta ADD COLUMN last_deleted INTEGER NOT NULL DEFAULT 0;

-- What identifies the file `installed` beside this one: now, and while it is being replaced.
ALTER TABLE meta ADD COLUMN stamp TEXT NOT NULL DEFAULT '';
ALTER TABLE meta ADD COLUMN former_stamp TEXT NOT NULL DEFAULT '';

-- Only these users' files may be deleted. Another id that is not in `users` may be that of a user
-- who was added after the backup from which this file was restored.
CREATE TABLE removed_users (id INTEGER PRIMARY KEY) STRICT;

CREATE TRIGGER note_removed_user AFTER DELETE ON users BEGIN
    INSERT INTO removed_users VALUES (old.id);
END;

-- Version 1 numbered its users without gaps.
WITH RECURSIVE given (id) AS (
    SELECT seq FROM sqlite_sequence WHERE name = 'users'
    UNION ALL SELECT id - 1 FROM given WHERE id > 1
)
INSERT INTO removed_users SELECT id FROM given WHERE id NOT IN (SELECT id FROM users);
