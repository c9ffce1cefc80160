//! The small payloads: those of registration, and the parts of commands, replies and notifies.

mod channel;
mod list;
mod registration;
mod stats;

pub use channel::{ChannelKey, Member, Membership};
pub use list::{KeyChange, ListChange, ListEntry};
pub use registration::{
    AuthMethod, AuthRequest, ConnectionAuth, ConnectionType, Disconnect, NewClient, NewId,
    ResumeClient,
};
pub use stats::Stats;
