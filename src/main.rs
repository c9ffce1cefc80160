//! The `silcbnc` binary.

fn main() {}
