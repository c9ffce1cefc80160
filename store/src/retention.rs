//! The operator's limits on the scrollback.

use std::time::Duration;

/// How much scrollback to keep. The default is all of it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Retention {
    /// The age at which an entry is deleted.
    pub max_age: Option<Duration>,
    /// The size of both databases with their logs, in bytes. To stay within it, deleting begins
    /// three sixteenths below it, and at most 48 MiB below.
    pub max_size: Option<u64>,
}

/// How a limit on the size is spent: all but three steps on the databases, and those on their logs
/// and on what arrives while older entries are being deleted.
#[derive(Clone, Copy)]
pub(crate) struct Budget {
    limit: u64,
    pub(crate) step: u64,
}

impl Retention {
    pub(crate) fn budget(self) -> Option<Budget> {
        self.max_size.map(|limit| Budget {
            limit,
            step: (limit / 16).min(16 << 20),
        })
    }
}

impl Budget {
    /// How long a round lasts, in which each user may add their share to a store of this size.
    pub(crate) fn round(self, size: u64) -> Duration {
        Duration::from_millis(if size > self.limit - self.step / 2 {
            5000
        } else {
            500
        })
    }

    pub(crate) fn share(self) -> usize {
        (self.step as usize / 16).clamp(8 << 10, 64 << 10)
    }

    /// From this size of all the files on, users who add much are held back.
    pub(crate) fn crowded(self) -> u64 {
        self.limit - self.step
    }

    /// From this size of all the files on, their free pages and logs are given back.
    pub(crate) fn untidy(self) -> u64 {
        self.limit - 2 * self.step
    }

    /// From this size of the databases on, entries are deleted.
    pub(crate) fn full(self) -> u64 {
        self.limit - 3 * self.step
    }

    /// The size that deleting aims at.
    pub(crate) fn goal(self) -> u64 {
        self.limit - 4 * self.step
    }
}
