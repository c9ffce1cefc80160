//! Workloads for silcbnc alone, each run at a tenth of its size and in full.

pub(crate) mod store;
