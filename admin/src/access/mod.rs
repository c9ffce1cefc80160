//! Who may ask, and what a browser may do with the answer.

pub(crate) mod cookie;
pub(crate) mod guard;
pub(crate) mod wrapping;
