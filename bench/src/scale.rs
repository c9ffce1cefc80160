//! Workloads for silcbnc alone, each run at a tenth of its size and in full.

pub(crate) mod members;
pub(crate) mod messages;
pub(crate) mod sessions;
pub(crate) mod store;
