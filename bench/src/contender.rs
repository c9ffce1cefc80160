//! The bouncers that are compared, each with the chat server behind it.

mod ngircd;
pub(crate) mod silcbnc;
pub(crate) mod soju;
pub(crate) mod znc;

use std::time::Duration;

use anyhow::Result;

use crate::device::Device;
use crate::peer::Peer;
use crate::process::Meter;

/// A running bouncer with users `u0`, `u1` and so on, each of whom has the network `net`.
pub(crate) trait Contender {
    fn meter(&self) -> Meter;

    /// Attaches a device, and reads up to the welcome.
    fn device(&self, user: usize, name: &str, caps: &str) -> Result<Device>;

    /// Connects someone straight to the chat server.
    fn peer(&self, nick: &str) -> Result<Box<dyn Peer>>;

    /// How long it may put off work, such as indexing, that a message causes.
    fn deferral(&self) -> Duration {
        Duration::ZERO
    }

    fn has_chathistory(&self) -> bool {
        true
    }

    /// Its CPU time so far, once it has nothing left to do.
    fn settled_cpu(&self) -> Result<Duration> {
        self.meter().settled_cpu(self.deferral())
    }
}

/// Logs in with the form of identity that all three understand.
pub(crate) fn attach(port: u16, user: usize, name: &str, caps: &str) -> Result<Device> {
    Device::login(
        port,
        &format!("u{user}"),
        &format!("u{user}@{name}/net"),
        caps,
    )
}
