//! The people whom the client knows of, and the table that finds them.

use crate::GiveBack;
use crate::hold::Person;
use crate::{ClientId, Fingerprint, UserModes};

/// The nick, user and host of someone whom the server would not name.
const UNKNOWN: &str = "unknown";

/// Names a peer for as long as one [`Client`](super::Client) knows them, across nick changes.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct PeerId(u32);

impl PeerId {
    pub(super) fn number(self) -> u32 {
        self.0
    }
}

/// A SILC user, ourselves included.
#[derive(Debug, Clone)]
pub struct Peer {
    handle: PeerId,
    pub(super) identity: Identity,
    /// Follows the wire rather than the events, so that packets go to the current ID.
    address: Option<ClientId>,
    pub(super) knowledge: Knowledge,
    /// On how many of our channels they are.
    pub(super) channels: u16,
    /// When we last had proof that the ID was theirs, in seconds on the client's clock.
    pub(super) seen: u32,
    pub(super) held: bool,
    /// A private message has passed between us.
    pub(super) talked: bool,
    /// Their ID is no longer theirs. They stay readable until their last event is polled.
    gone: bool,
}

/// How sure we are of who has an ID.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Knowledge {
    /// The first lookup is under way, and their events wait.
    Resolving,
    /// They were out of sight for so long that the ID may have passed to someone else.
    Verifying,
    /// The lookup failed, and they are shown as a placeholder.
    Unknown,
    Known,
}

/// What WHOIS says of someone. The four names share one allocation.
#[derive(Debug, Clone)]
pub(super) struct Identity {
    names: Box<str>,
    ends: [u16; 3],
    pub(super) fingerprint: Option<Fingerprint>,
    pub(super) modes: UserModes,
}

impl Peer {
    /// The nick, as its owner typed it. Nicks are not unique.
    pub fn nick(&self) -> &str {
        self.identity.name(0)
    }

    /// The user name.
    pub fn user(&self) -> &str {
        self.identity.name(1)
    }

    /// The host name.
    pub fn host(&self) -> &str {
        self.identity.name(2)
    }

    /// The real name.
    pub fn real_name(&self) -> &str {
        self.identity.name(3)
    }

    /// The fingerprint of the key that they proved to their server, on that server's word.
    pub fn fingerprint(&self) -> Option<Fingerprint> {
        self.identity.fingerprint
    }

    /// Their user modes at the last lookup: servers announce changes only to watchers.
    pub fn modes(&self) -> UserModes {
        self.identity.modes
    }

    /// `false` for a placeholder, whose nick is `unknown`: someone who left before the lookup.
    pub fn is_resolved(&self) -> bool {
        matches!(self.knowledge, Knowledge::Known | Knowledge::Verifying)
    }

    /// Their current Client ID, unless they are known to have left.
    pub fn client_id(&self) -> Option<ClientId> {
        self.address.filter(|_| !self.gone)
    }

    /// `None` for a placeholder.
    pub(super) fn to_person(&self) -> Option<Person> {
        Some(Person {
            client: self.address.filter(|_| self.is_resolved())?,
            nick: self.nick().into(),
            user: self.user().into(),
            host: self.host().into(),
            real_name: self.real_name().into(),
            modes: self.modes(),
            fingerprint: self.fingerprint(),
        })
    }

    pub(super) fn last_client_id(&self) -> Option<ClientId> {
        self.address
    }

    pub(super) fn is_awaited(&self) -> bool {
        matches!(self.knowledge, Knowledge::Resolving | Knowledge::Verifying)
    }

    fn placeholder(handle: PeerId) -> Self {
        Self {
            handle,
            identity: Identity::new([UNKNOWN, UNKNOWN, UNKNOWN, ""]),
            address: None,
            knowledge: Knowledge::Unknown,
            channels: 0,
            seen: 0,
            held: false,
            talked: false,
            gone: false,
        }
    }
}

impl Identity {
    /// The longest name kept, in bytes: several times what servers allow.
    const MAX_NAME: usize = 1024;

    /// Takes the nick, user, host and real name.
    pub(super) fn new(names: [&str; 4]) -> Self {
        let names = names.map(|name| &name[..name.floor_char_boundary(Self::MAX_NAME)]);
        let mut end = 0;
        let ends = std::array::from_fn(|index| {
            end += names[index].len() as u16;
            end
        });
        Self {
            names: names.concat().into(),
            ends,
            fingerprint: None,
            modes: UserModes::empty(),
        }
    }

    pub(super) fn set_nick(&mut self, nick: &str) {
        let renamed = Self::new([nick, self.name(1), self.name(2), self.name(3)]);
        (self.names, self.ends) = (renamed.names, renamed.ends);
    }

    pub(super) fn is_same_person(&self, other: &Self) -> bool {
        let same_login = || self.name(1) == other.name(1) && self.name(2) == other.name(2);
        self.fingerprint == other.fingerprint && (self.fingerprint.is_some() || same_login())
    }

    fn name(&self, index: usize) -> &str {
        let start = index
            .checked_sub(1)
            .map_or(0, |previous| self.ends[previous].into());
        let end = self
            .ends
            .get(index)
            .map_or(self.names.len(), |&end| end.into());
        &self.names[start..end]
    }
}

impl From<&Person> for Identity {
    fn from(person: &Person) -> Self {
        Self {
            fingerprint: person.fingerprint,
            modes: person.modes,
            ..Self::new([&person.nick, &person.user, &person.host, &person.real_name])
        }
    }
}

/// Every known peer. Two sorted vectors take about half the memory of two hash maps, and a bouncer
/// holds one table for each of its sessions.
pub(super) struct Peers {
    /// Sorted by handle.
    all: Vec<Peer>,
    /// Those who still have an ID, sorted by it.
    by_address: Vec<PeerId>,
    next: u32,
    forgotten: Peer,
}

impl Peers {
    pub(super) const ME: PeerId = PeerId(1);

    pub(super) fn new(me: Identity) -> Self {
        let me = Peer {
            identity: me,
            knowledge: Knowledge::Known,
            ..Peer::placeholder(Self::ME)
        };
        let forgotten = Peer::placeholder(PeerId(0));
        Self {
            all: vec![me],
            by_address: Vec::new(),
            next: Self::ME.0 + 1,
            forgotten,
        }
    }

    pub(super) fn len(&self) -> usize {
        self.all.len()
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = (PeerId, &Peer)> {
        self.all.iter().map(|peer| (peer.handle, peer))
    }

    pub(super) fn get(&self, handle: PeerId) -> &Peer {
        self.position(handle)
            .map_or(&self.forgotten, |index| &self.all[index])
    }

    pub(super) fn get_mut(&mut self, handle: PeerId) -> Option<&mut Peer> {
        self.position(handle).map(|index| &mut self.all[index])
    }

    pub(super) fn find(&self, address: ClientId) -> Option<PeerId> {
        self.search(address)
            .ok()
            .map(|index| self.by_address[index])
    }

    /// Adds someone whose name is yet to be asked for.
    pub(super) fn add(&mut self, address: ClientId, seen: u32) -> PeerId {
        let handle = PeerId(self.next);
        self.next = self.next.saturating_add(1);
        if self.all.len() == self.all.capacity() {
            self.all.reserve_exact(self.all.len() / 4 + 2);
        }
        self.all.push(Peer {
            knowledge: Knowledge::Resolving,
            seen,
            ..Peer::placeholder(handle)
        });
        self.set_address(handle, address);
        handle
    }

    /// Gives a peer a new ID, which anyone else who had it loses.
    pub(super) fn set_address(&mut self, handle: PeerId, address: ClientId) {
        self.retire(handle);
        if let Some(other) = self.find(address) {
            self.retire(other);
        }
        let Some(peer) = self.get_mut(handle) else {
            return;
        };
        (peer.address, peer.gone) = (Some(address), false);
        if let Err(index) = self.search(address) {
            self.by_address.insert(index, handle);
        }
    }

    /// Takes a peer's ID from them, so that nothing later is put down to them.
    pub(super) fn retire(&mut self, handle: PeerId) {
        if let Some(Ok(index)) = self
            .get(handle)
            .client_id()
            .map(|address| self.search(address))
        {
            self.by_address.remove(index);
        }
        if let Some(peer) = self.get_mut(handle) {
            peer.gone = true;
        }
    }

    pub(super) fn remove(&mut self, handle: PeerId) {
        self.retire(handle);
        if let Some(index) = self.position(handle) {
            self.all.remove(index);
        }

        self.all.give_back();
        self.by_address.give_back();
    }

    pub(super) fn contains(&self, handle: PeerId) -> bool {
        self.position(handle).is_some()
    }

    fn position(&self, handle: PeerId) -> Option<usize> {
        self.all
            .binary_search_by_key(&handle, |peer| peer.handle)
            .ok()
    }

    fn search(&self, address: ClientId) -> Result<usize, usize> {
        self.by_address
            .binary_search_by(|&handle| self.get(handle).address.cmp(&Some(address)))
    }
}
