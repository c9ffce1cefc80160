//! The sessions and devices of silcbnc.
//!
//! A [`Bouncer`] runs one task for each session (a user on a network) and one for each attached
//! device. The command line, the `*silc` service and the admin page change it through the same
//! [`Operation`]s.
//!
//! `docs/architecture.md` lists the modules in layers. Each imports only from those below it.

mod access;
mod account;
mod attached;
mod attachments;
mod bouncer;
mod budget;
mod channel_memory;
mod clock;
mod commands;
mod cx;
mod device;
mod dial;
mod direct;
mod file_server;
mod ignores;
mod journal;
mod keys;
mod labels;
mod lifecycle;
mod notify;
mod opener;
mod operation;
mod outbox;
mod perform;
mod presence;
mod proxy;
mod push;
mod records;
mod remarks;
mod saved;
mod session;
mod shared;
mod shelf;
mod start;
mod status;
mod storage;
mod transfers;
mod unconfirmed;
mod upstream;
mod voice;
mod words;
mod work;

pub use account::{Account, LoginError, Password};
pub use attached::Origin;
pub use bouncer::{Bouncer, Handover};
pub use device::Admission;
pub use dial::Connector;
pub use journal::{Incident, Severity};
pub use lifecycle::Control;
pub use operation::{
    Export, Import, ImportedNetwork, KeyFiles, KeyOwner, NetworkChange, Operation, OperationError,
    Outcome,
};
pub use shared::{BuiltIn, Surroundings};
pub use status::{
    DeviceStatus, LinkStatus, NetworkStatus, ServerEntry, SessionState, SessionStatus, Status,
    Traffic, UserStatus,
};
