//! The admin page of silcbnc.
