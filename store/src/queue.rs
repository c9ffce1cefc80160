//! The entries that wait for a commit, and each user's share of the memory and the pace.

use std::collections::{HashMap, HashSet};
use std::mem;
use std::sync::Arc;

use crate::backlog::PAGE;
use crate::entry::Queued;
use crate::progress::{Note, Notes};
use crate::{Entry, Error, NetworkId, Result, Stored, UserId};

/// While the disk fails, this much waits for whoever comes first. Beyond it, each user still has
/// an equal part of as much again.
const MAX_HELD: usize = 4 << 20;

/// What a commit writes to the log beyond its entries, roughly.
const COMMIT_OVERHEAD: i64 = 3 * PAGE as i64;

#[derive(Default)]
pub(crate) struct Queue {
    entries: Vec<Queued>,
    notes: Notes,
    /// The batch that is being written.
    writing: Option<Arc<Vec<Queued>>>,
    /// The last sequence number handed out, the last queued and the last committed.
    pub(crate) issued: i64,
    pub(crate) queued: i64,
    committed: i64,
    /// Entries up to this one may have been shown without a commit.
    excused: i64,
    outage: Option<Outage>,
    /// A session may still append while its network is being removed.
    owners: HashMap<NetworkId, UserId>,
    /// The bytes that fit before the store is crowded, if its size has a limit.
    pub(crate) room: Option<i64>,
    /// What each user may add in one round while it is crowded, and what they have.
    pub(crate) share: usize,
    added: HashMap<UserId, usize>,
}

/// A time during which writes fail.
struct Outage {
    error: Error,
    held: HashMap<UserId, usize>,
    total: usize,
    share: usize,
    /// Entries that found no room since the last attempt to write.
    lost: u64,
}

impl Queue {
    pub(crate) fn new(issued: i64, owners: Vec<(NetworkId, UserId)>) -> Self {
        Self {
            issued,
            owners: owners.into_iter().collect(),
            ..Self::default()
        }
    }

    /// Gives the entries consecutive sequence numbers, and returns the first.
    pub(crate) fn append(
        &mut self,
        network: NetworkId,
        entries: impl IntoIterator<Item = Entry>,
    ) -> i64 {
        let (first, owner) = (self.issued + 1, self.owner(network));
        for entry in entries {
            self.issued += 1;
            let (Some(user), seq) = (owner, self.issued) else {
                continue;
            };
            if let Some(outage) = &mut self.outage {
                if !outage.hold(user, &entry) {
                    continue;
                }
                self.excused = seq;
            }
            if let Some(room) = &mut self.room {
                // It takes room in the log, and then in the file.
                *room -= 2 * entry.size() as i64;
                if *room < 0 {
                    *self.added.entry(user).or_default() += entry.size();
                }
            }
            self.queued = seq;
            self.entries.push(Queued {
                seq,
                network,
                entry,
                position: None,
            });
        }
        first
    }

    /// Has the entries from `first` on carry a position, and tells whether there are any.
    pub(crate) fn set_position(&mut self, first: i64, position: i64) -> bool {
        let appended = self
            .entries
            .iter_mut()
            .rev()
            .take_while(|it| it.seq >= first);
        appended.map(|it| it.position = Some(position)).count() > 0
    }

    /// Queues a note, which takes a sequence number like an entry.
    pub(crate) fn note(&mut self, network: NetworkId, note: impl FnOnce(i64) -> Note) {
        self.issued += 1;
        self.queued = self.issued;
        self.notes
            .entry(network)
            .or_default()
            .add(note(self.issued));
    }

    pub(crate) fn forget_cursor(&mut self, network: NetworkId, device: &str) {
        self.notes
            .get_mut(&network)
            .map(|note| note.cursors.remove(device));
    }

    pub(crate) fn take_notes(&mut self) -> Notes {
        mem::take(&mut self.notes)
    }

    /// After a failure.
    pub(crate) fn put_back(&mut self, notes: Notes) {
        for (network, later) in mem::replace(&mut self.notes, notes) {
            self.notes.entry(network).or_default().add(later);
        }
    }

    pub(crate) fn owner(&self, network: NetworkId) -> Option<UserId> {
        self.owners.get(&network).copied()
    }

    /// Adds a network, or with `None` removes it.
    pub(crate) fn set_owner(&mut self, network: NetworkId, owner: Option<UserId>) {
        if let Some(user) = owner {
            self.owners.insert(network, user);
        } else {
            self.owners.remove(&network);
            self.entries.retain(|queued| queued.network != network);
        }
    }

    pub(crate) fn failure(&self) -> Option<Error> {
        self.outage.as_ref().map(|outage| outage.error.clone())
    }

    /// Whether entries are waiting that no task has come to commit, or that it could not.
    pub(crate) fn is_behind(&self) -> bool {
        !self.entries.is_empty() || !self.notes.is_empty() || self.outage.is_some()
    }

    /// How the commit of all up to `goal` has ended, if it has.
    pub(crate) fn outcome(&self, goal: i64) -> Option<Result<()>> {
        let done = (self.committed >= goal).then_some(Ok(()));
        self.failure().map(Err).or(done)
    }

    /// A network's entries that may have been shown, and are not known to be written.
    pub(crate) fn unwritten(&self, network: NetworkId) -> Vec<Stored> {
        let writing = self.writing.iter().flat_map(|batch| batch.iter());
        (writing.chain(&self.entries))
            .take_while(|queued| queued.seq <= self.excused)
            .filter(|queued| queued.network == network)
            .map(|queued| Stored {
                seq: queued.seq as u64,
                entry: queued.entry.clone(),
            })
            .collect()
    }

    /// Whether the network's user has had their share of a crowded store for this round.
    pub(crate) fn is_held_back(&self, network: NetworkId) -> bool {
        let added = || self.added.get(&self.owner(network)?);
        self.room.is_some_and(|room| room < 0) && added().is_some_and(|added| *added > self.share)
    }

    pub(crate) fn next_round(&mut self) {
        self.added = HashMap::new();
    }

    /// All that waits, and the last sequence number that it accounts for. [`Self::written`] or
    /// [`Self::fail`] follows.
    pub(crate) fn take_batch(&mut self) -> (Arc<Vec<Queued>>, i64) {
        let batch = Arc::new(mem::take(&mut self.entries));
        (self.writing.insert(batch).clone(), self.queued)
    }

    /// A full disk now and then takes a write, into the log's old pages. That ends no outage, or
    /// people would be told of a new one every few messages.
    pub(crate) fn written(&mut self, last: i64, is_disk_full: impl FnOnce() -> bool) {
        self.committed = last;
        if let (Some(_), Some(room)) = (self.writing.take(), &mut self.room) {
            *room -= COMMIT_OVERHEAD;
        }
        if self.failure() == Some(Error::Full) && is_disk_full() {
            return self.fail(Error::Full);
        }
        // A task whose entry was just lost has yet to hear so: the failure stands one round more.
        if self
            .outage
            .take_if(|outage| !outage.report_lost())
            .is_some()
        {
            tracing::info!("the scrollback is being saved again");
        }
    }

    /// Begins or continues an outage, and puts the batch back.
    pub(crate) fn fail(&mut self, error: Error) {
        match &mut self.outage {
            Some(outage) => _ = outage.report_lost(),
            None => tracing::error!(%error, "the scrollback is not being saved"),
        }
        let batch = self.writing.take().map(Arc::unwrap_or_clone);
        self.entries.splice(..0, batch.unwrap_or_default());
        let users: HashSet<_> = self.owners.values().collect();
        let (mut held, mut total) = (HashMap::new(), 0);
        self.entries.retain(|queued| {
            self.owners.get(&queued.network).is_some_and(|user| {
                *held.entry(*user).or_default() += queued.entry.footprint();
                total += queued.entry.footprint();
                true
            })
        });
        self.excused = self.queued;
        self.outage = Some(Outage {
            error,
            held,
            total,
            share: MAX_HELD / users.len().max(1),
            lost: 0,
        });
    }
}

impl Outage {
    /// Whether there is room for the entry to wait.
    fn hold(&mut self, user: UserId, entry: &Entry) -> bool {
        let held = self.held.entry(user).or_default();
        if self.total > MAX_HELD && *held > self.share {
            self.lost += 1;
            return false;
        }
        *held += entry.footprint();
        self.total += entry.footprint();
        true
    }

    /// Returns whether any were lost.
    fn report_lost(&mut self) -> bool {
        let lost = mem::take(&mut self.lost);
        if lost > 0 {
            tracing::error!(lost, "entries were left out of the scrollback");
        }
        lost > 0
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const LOUD: NetworkId = NetworkId(1);
    const QUIET: NetworkId = NetworkId(2);

    fn queue() -> Queue {
        Queue::new(0, vec![(LOUD, UserId(1)), (QUIET, UserId(2))])
    }

    fn add(queue: &mut Queue, network: NetworkId, count: usize) {
        let entry = Entry {
            text: "x".repeat(50_000),
            ..Entry::default()
        };
        queue.append(network, vec![entry; count]);
    }

    #[test]
    fn flood_during_an_outage_leaves_others_their_share() {
        let mut queue = queue();
        queue.fail(Error::Full);
        add(&mut queue, LOUD, 500);
        add(&mut queue, QUIET, 30);
        assert_eq!(
            (queue.unwritten(LOUD).len(), queue.unwritten(QUIET).len()),
            (84, 30)
        );
    }

    #[test]
    fn what_was_shown_stays_readable_until_it_is_written() {
        let mut queue = queue();
        add(&mut queue, QUIET, 1);
        queue.take_batch();
        assert_eq!(queue.unwritten(QUIET), []);
        queue.fail(Error::Full);
        let (_, last) = queue.take_batch();
        add(&mut queue, QUIET, 1);
        assert_eq!(queue.unwritten(QUIET).len(), 2);
        queue.written(last, || false);
        add(&mut queue, QUIET, 1);
        let seqs = Vec::from_iter(queue.unwritten(QUIET).iter().map(|stored| stored.seq));
        assert_eq!((queue.failure(), seqs), (None, vec![2]));
    }

    #[test]
    fn crowded_store_holds_back_only_who_adds_much() {
        let mut queue = queue();
        (queue.room, queue.share) = (Some(1_000_000), 64_000);
        add(&mut queue, LOUD, 9);
        assert!(!queue.is_held_back(LOUD));
        add(&mut queue, LOUD, 9);
        add(&mut queue, QUIET, 1);
        assert!(queue.is_held_back(LOUD) && !queue.is_held_back(QUIET));
        queue.next_round();
        assert!(!queue.is_held_back(LOUD));
    }

    #[test]
    fn write_that_fits_on_a_full_disk_ends_no_outage() {
        let mut queue = queue();
        queue.fail(Error::Full);
        for (is_full, failure) in [(true, Some(Error::Full)), (false, None)] {
            queue.append(QUIET, [Entry::default()]);
            let (batch, last) = queue.take_batch();
            queue.written(last, || is_full);
            assert_eq!((batch.len(), queue.failure()), (1, failure));
        }
    }
}
