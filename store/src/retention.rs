//! The operator's limits on the scrollback.

use std::time::Duration;

/// How much scrollback to keep. The default is all of it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Retention {
    /// The age at which an entry is deleted.
    pub max_age: Option<Duration>,
    /// The size of both databases in bytes. Past it, they are cut to about nine tenths of it.
    pub max_size: Option<u64>,
}
