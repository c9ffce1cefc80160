//! The way from async code to the store. A session has only a [`SessionStore`], so what it needs of
//! a database is all on this page.

use std::sync::Arc;

use irc::Caps;
use silc::KeyPair;
use store::{Channel, End, Entry, Error, History, KnownPeer, NamedSecret, Network, NetworkId};
use store::{Progress, Result, Search, Secret, Store, Stored, Target, UserId};
use translate::Kind;

use crate::proxy::Proxy;
use crate::saved::{Mark, Saved, Write, is_held};
use crate::work::{Lane, Workers};

/// One session's part of the store. A lobby has no scrollback, and nothing of it is written.
#[derive(Clone)]
pub(crate) struct SessionStore {
    store: Store,
    work: Arc<Workers>,
    user: UserId,
    network: Option<NetworkId>,
}

/// All that a session starts from.
pub(crate) struct Loaded {
    pub(crate) saved: Saved,
    /// In the order in which they were joined.
    pub(crate) channels: Vec<Channel>,
    pub(crate) pins: Vec<KnownPeer>,
    pub(crate) secrets: Vec<NamedSecret>,
    /// The position and the parts of a held session.
    pub(crate) progress: (u64, Vec<Secret>),
}

/// What has become of some writes.
#[derive(Default)]
pub(crate) struct Written {
    /// Why some were turned down for good.
    pub(crate) refused: Vec<Error>,
    /// Why the store failed, and the writes from that one on.
    pub(crate) failure: Option<Error>,
    pub(crate) unsaved: Vec<Write>,
}

impl SessionStore {
    pub(crate) fn new(
        store: Store,
        work: Arc<Workers>,
        user: UserId,
        network: Option<NetworkId>,
    ) -> Self {
        Self {
            store,
            work,
            user,
            network,
        }
    }

    /// `None` if the user or network is gone, or the user is disabled.
    pub(crate) async fn load(&self) -> Result<Option<Box<Loaded>>> {
        let (user, network) = (self.user, self.network);
        let read = move |store: &Store| load(store, user, network);
        match self.run(&self.work.store, read).await {
            Err(Error::NotFound(_)) => Ok(None),
            other => other,
        }
    }

    /// All networks of the session's user.
    pub(crate) async fn networks(&self) -> Result<Vec<Network>> {
        let user = self.user;
        self.run(&self.work.store, move |store| store.networks(user))
            .await
    }

    /// Makes the writes in order, until the store fails.
    pub(crate) async fn write(&self, writes: Vec<Write>) -> Written {
        let Some(network) = self.network else {
            return Written::default();
        };
        let write_all = move |store: &Store| {
            let mut written = Written::default();
            for write in writes {
                let failure = written.failure.clone();
                match failure.map_or_else(|| apply(store, network, &write), Err) {
                    // The network has just been removed, and the session is about to hear of it.
                    Ok(()) | Err(Error::NotFound(_)) => {}
                    Err(error @ (Error::Limit(_) | Error::Exists(_))) => {
                        written.refused.push(error)
                    }
                    Err(error) => {
                        written.failure = Some(error);
                        written.unsaved.push(write);
                    }
                }
            }
            let is_secret = |write: &Write| matches!(write, Write::Secret { .. });
            store.set_secrets_behind(network, written.unsaved.iter().any(is_secret));
            written
        };
        self.run(&self.work.store, write_all).await
    }

    /// Returns at once. A cursor is written with the next commit, and the others within a second.
    pub(crate) fn mark(&self, mark: Mark) {
        let (store, Some(network)) = (&self.store, self.network) else {
            return;
        };
        match mark {
            Mark::Cursor { device, seq } => store.append_cursor(network, &device, seq),
            Mark::Read { conversation, time } => {
                store.set_read_marker(network, &conversation, time)
            }
            Mark::LastSeen(time) => store.set_last_seen(network, time),
        }
    }

    /// Gives the first entry's sequence number at once. All is safe after the next [`Self::commit`].
    pub(crate) fn append(&self, entries: Vec<Entry>, progress: Option<Progress>) -> u64 {
        match (self.network, progress) {
            (Some(network), Some(progress)) => self.store.append_with(network, entries, progress),
            (Some(network), None) => self.store.append(network, entries),
            (None, _) => self.store.reserve(entries.len() as u64),
        }
    }

    /// A sequence number for a message that is not stored, and still needs a `msgid`.
    pub(crate) fn reserve(&self) -> u64 {
        self.store.reserve(1)
    }

    pub(crate) fn last_seq(&self) -> u64 {
        self.store.last_seq()
    }

    /// It holds back a user who floods a store that is at its limit.
    pub(crate) async fn commit(&self) -> Result<()> {
        match self.network {
            Some(network) => self.store.commit_for(network).await,
            None => Ok(()),
        }
    }

    /// The first messages and events after a sequence number.
    pub(crate) async fn replay(&self, after: u64, limit: usize) -> Result<Vec<Stored>> {
        let read = move |store: &Store, id| store.replay(id, after, true, limit);
        self.on_network(&self.work.history, read).await
    }

    /// The last messages.
    pub(crate) async fn tail(&self, limit: usize) -> Result<Vec<Stored>> {
        let read = move |store: &Store, id| store.tail(id, false, limit);
        self.on_network(&self.work.history, read).await
    }

    pub(crate) async fn history(&self, query: History) -> Result<Vec<Stored>> {
        let read = move |store: &Store, id| store.history(id, &query);
        self.on_network(&self.work.history, read).await
    }

    /// The same, of what a device with these capabilities is shown.
    pub(crate) async fn history_for(&self, query: History, caps: Caps) -> Result<Vec<Stored>> {
        let is_shown =
            move |it: &Entry| Kind::from_u8(it.kind).is_some_and(|it| caps.contains(it.needs()));
        let read = move |store: &Store, id| store.history_where(id, &query, is_shown);
        self.on_network(&self.work.history, read).await
    }

    /// Like [`Self::history`], and blocks.
    pub(crate) fn history_now(&self, query: &History) -> Result<Vec<Stored>> {
        _ = self.store.commit_blocking();
        (self.network).map_or(Ok(Vec::new()), |id| self.store.history(id, query))
    }

    /// The conversations whose latest message lies between two times.
    pub(crate) async fn targets(
        &self,
        (after, before): (i64, i64),
        from: End,
        limit: usize,
    ) -> Result<Vec<Target>> {
        let read = move |it: &Store, id| it.targets(id, Some(after), Some(before), from, limit);
        self.on_network(&self.work.history, read).await
    }

    pub(crate) async fn search(&self, query: Search) -> Result<Vec<Stored>> {
        let read = move |store: &Store, id| store.search(id, &query);
        self.on_network(&self.work.bulk, read).await
    }

    /// Deletes one conversation or all, and counts the entries.
    pub(crate) async fn delete_history(&self, conversation: Option<String>) -> Result<u64> {
        let delete = move |store: &Store, id| store.delete_history(id, conversation.as_deref());
        self.on_network(&self.work.upkeep, delete).await
    }

    async fn on_network<T: Default + Send + 'static>(
        &self,
        lane: &Lane,
        job: impl FnOnce(&Store, NetworkId) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let Some(network) = self.network else {
            return Ok(T::default());
        };
        // After a failure, a session shows entries for a while without committing them. If this
        // fails too, the read finds them in memory.
        _ = self.store.commit().await;
        self.run(lane, move |store| job(store, network)).await
    }

    /// Runs a job within the user's share of a lane.
    async fn run<T: Send + 'static>(
        &self,
        lane: &Lane,
        job: impl FnOnce(&Store) -> T + Send + 'static,
    ) -> T {
        let store = self.store.clone();
        lane.run_for(self.user, move || job(&store)).await
    }
}

fn load(store: &Store, id: UserId, network: Option<NetworkId>) -> Result<Option<Box<Loaded>>> {
    let Some(user) = store.user(id)? else {
        return Ok(None);
    };
    let name = user.name.clone();
    let damaged = |error| Error::Damaged(format!("a key pair of {name}: {error}"));
    let loaded = match network.map(|it| store.load_session(it)).transpose()? {
        Some(mut stored) => {
            let proxy = Proxy::among(&stored.secrets)?;
            let is_held = stored.resume.as_ref().is_some_and(is_held);
            Loaded {
                progress: is_held
                    .then(|| store.progress(stored.network.id))
                    .transpose()?
                    .unwrap_or_default(),
                channels: stored.channels.clone(),
                pins: std::mem::take(&mut stored.peers),
                secrets: stored.secrets.clone(),
                saved: Saved::new(stored, proxy).map_err(damaged)?,
            }
        }
        None => {
            let pair = KeyPair::from_bytes_lazily(&store.user_key_pair(id)?).map_err(damaged)?;
            let (channels, pins, secrets, progress) = Default::default();
            Loaded {
                progress,
                saved: Saved::lobby(user, pair),
                channels,
                pins,
                secrets,
            }
        }
    };
    let user = &loaded.saved.user;
    Ok((user.id == id && !user.disabled).then(|| loaded.into()))
}

fn apply(store: &Store, id: NetworkId, write: &Write) -> Result<()> {
    match write {
        Write::Nick(_) | Write::Enabled(_) | Write::ServerKey { .. } => {
            store.update_network(id, |it| write.apply(it)).map(drop)
        }
        Write::Resume(Some(record)) => store.save_resume(id, record),
        Write::Resume(None) => store.delete_resume(id).map(drop),
        Write::Channel { name, settings } => match settings {
            Some(channel) => store.put_channel(id, channel),
            None => store.delete_channel(id, name).map(drop),
        },
        Write::Preference { name, value } => store.set_preference(id, name, value.as_deref()),
        Write::Secret { kind, name, value } => match value {
            Some(value) => store.put_secret(id, kind, name, value),
            None => store.delete_secret(id, kind, name).map(drop),
        },
        Write::Peer { nick, pin } => match pin {
            Some(pin) => store.put_peer(id, pin),
            None => store.delete_peer(id, nick).map(drop),
        },
        Write::ForgetDevice(name) => store.delete_cursor(id, name).map(drop),
        Write::Redact(seq) => store.redact(id, *seq),
    }
}
