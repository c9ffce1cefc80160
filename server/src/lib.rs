//! A standalone SILC server.
//!
//! [`network`] holds the protocol and does no I/O. [`Server`] gives it sockets, a clock and a disk.

mod driver;
mod error;
pub mod network;

pub use driver::{Answer, Handover, Order, Server, exposure};
pub use error::Error;
pub use network::{Overview, Status};
