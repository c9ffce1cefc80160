//! Accounts, keys and scrollback of silcbnc in SQLite.
