//! The ids of users and networks.

/// Names a user for good: it is never given to another, even after a restore.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, derive_more::Display)]
pub struct UserId(pub i64);

/// Names one user's network for good: it is never given to another.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, derive_more::Display)]
pub struct NetworkId(pub i64);
