//! The sessions and devices of silcbnc.
