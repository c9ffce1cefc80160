//! The changes that a session has yet to store.

use std::collections::BTreeMap;

use store::{Channel, KnownPeer, Secret};

/// One change. Each sets the whole value of its key, so of two with one key only the later counts.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Write {
    Nick(String),
    /// Whether the session should be connected.
    Enabled(bool),
    /// The fingerprint to pin for the server at an address.
    ServerKey {
        address: String,
        key: String,
    },
    Resume(Option<Secret>),
    Channel {
        name: String,
        settings: Option<Channel>,
    },
    Preference {
        name: String,
        value: Option<String>,
    },
    Secret {
        kind: &'static str,
        name: String,
        value: Option<Secret>,
    },
    Peer {
        nick: String,
        pin: Option<KnownPeer>,
    },
    ForgetDevice(String),
    /// Takes back the entry with this sequence number.
    Redact(u64),
}

/// A position that moves often and only forward.
#[derive(Debug, PartialEq)]
pub(crate) enum Mark {
    Cursor { device: String, seq: u64 },
    Read { conversation: String, time: i64 },
    LastSeen(i64),
}

/// Keeps one write for each key, so that it never has to drop one while the store fails.
#[derive(Default)]
pub(super) struct Writes {
    /// Each with its place in the order.
    by_key: BTreeMap<(&'static str, String), (usize, Write)>,
}

impl Write {
    fn key(&self) -> (&'static str, String) {
        match self {
            Self::Nick(_) => ("nick", String::new()),
            Self::Enabled(_) => ("enabled", String::new()),
            Self::Resume(_) => ("resume", String::new()),
            Self::ServerKey { address, .. } => ("server", address.clone()),
            Self::Channel { name, .. } => ("channel", name.clone()),
            Self::Preference { name, .. } => ("preference", name.clone()),
            Self::Secret { kind, name, .. } => ("secret", format!("{kind} {name}")),
            Self::Peer { nick, .. } => ("peer", nick.to_ascii_lowercase()),
            Self::ForgetDevice(name) => ("device", name.clone()),
            Self::Redact(seq) => ("redact", seq.to_string()),
        }
    }

    /// Makes the change, if it is one to a network's settings.
    pub(crate) fn apply(&self, settings: &mut store::NetworkSettings) {
        match self {
            Self::Nick(nick) => settings.nick.clone_from(nick),
            Self::Enabled(enabled) => settings.enabled = *enabled,
            Self::ServerKey { address, key } => {
                for server in settings.servers.iter_mut() {
                    if server.address == *address {
                        server.fingerprint = Some(key.clone());
                    }
                }
            }
            _ => {}
        }
    }
}

impl Writes {
    /// A write that replaces another takes its place, so channels stay in the order of joining.
    pub(super) fn push(&mut self, write: Write) {
        let (key, end) = (write.key(), self.len());
        let place = self.by_key.get(&key).map_or(end, |old| old.0);
        self.by_key.insert(key, (place, write));
    }

    pub(super) fn take(&mut self) -> Vec<Write> {
        let mut all: Vec<_> = std::mem::take(&mut self.by_key).into_values().collect();
        all.sort_by_key(|(place, _)| *place);
        all.into_iter().map(|(_, write)| write).collect()
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = &Write> {
        self.by_key.values().map(|(_, write)| write)
    }

    pub(super) fn len(&self) -> usize {
        self.by_key.len()
    }
}
