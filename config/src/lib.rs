//! The configuration file of silcbnc.
