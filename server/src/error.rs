//! Why the server could not start.

use std::io;
use std::net::SocketAddr;
use std::path::PathBuf;

/// Why the server could not start.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A listener could not be opened.
    #[error("cannot listen on {address}: {cause} (change server.listen in silcbnc.toml)")]
    Listen {
        /// Where.
        address: SocketAddr,
        /// Why.
        cause: io::Error,
    },
    /// A file could not be read or written.
    #[error("cannot use {}: {cause}", path.display())]
    File {
        /// Which.
        path: PathBuf,
        /// Why.
        cause: io::Error,
    },
    /// The key pair could not be read or made.
    #[error("cannot use the server's key in {}: {cause}", directory.display())]
    Key {
        /// Where the key files are.
        directory: PathBuf,
        /// Why.
        cause: silc::KeyError,
    },
    /// The saved channels and sessions could not be understood.
    #[error("cannot read {}: {cause} (move it away to start without it)", path.display())]
    State {
        /// The file.
        path: PathBuf,
        /// Why.
        cause: String,
    },
    /// What the process before has handed over could not be understood.
    #[error("cannot take over the SILC server: {0}")]
    Handover(String),
}
