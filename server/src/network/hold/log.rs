//! What is held for one session, within its own bounds and those of all sessions together.
//!
//! A message that has found room stays until it is acknowledged, so nobody can push it out. To
//! leave room for others, nobody may have more than three times what is still free.

use std::collections::{HashMap, VecDeque};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use serde::{Deserialize, Serialize};
use silc::hold::Person;
use silc::{ChannelId, Fingerprint, Packet};

use super::keys::Keys;
use super::picture::Undo;

/// About what an entry takes beside its payload, and what each session's reference to it does.
const OVERHEAD: usize = 256;
const SLOT: usize = 32;
/// News, such as joins, has this part of a session's room.
const NEWS_DIVISOR: usize = 8;

/// A numbered packet. All sessions that are sent it share it.
pub(in crate::network) struct Entry {
    pub(super) time: u64,
    pub(super) packet: Arc<Packet>,
    pub(super) kind: Kind,
    /// Everyone whom it names, as they were.
    pub(super) people: Vec<Arc<Person>>,
    /// For a channel message, the keys that it may be under.
    pub(super) keys: Option<Arc<Keys>>,
    size: usize,
    /// In how many logs it is. The first counts it in the pool, and the last frees it there.
    holders: AtomicUsize,
}

#[derive(Clone, Serialize, Deserialize)]
pub(in crate::network) enum Kind {
    /// From the holder of this key.
    Message(Fingerprint),
    /// A change. The oldest give way, since the picture at a resume then simply shows their outcome.
    News(Undo),
    /// The count of messages that found no room.
    Loss,
}

#[derive(Default)]
pub(super) struct Log {
    pub(super) slots: VecDeque<(u64, Arc<Entry>)>,
    pub(super) marks: Marks,
    messages: Usage,
    news_bytes: usize,
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub(super) struct Marks {
    /// The last number given out, and the last that the client has stored.
    pub(super) last: u64,
    pub(super) stored: u64,
    /// Messages that found no room and were not sent.
    pub(super) lost: Option<Loss>,
    /// Those that were sent all the same, with the number of the last.
    unheld: Option<(Loss, u64)>,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub(super) struct Loss {
    pub(super) count: u64,
    pub(super) first: u64,
    pub(super) last: u64,
}

/// What all sessions hold together.
#[derive(Default)]
pub(in crate::network) struct Pool {
    pub(in crate::network) limits: config::Holding,
    usage: Usage,
}

#[derive(Default)]
struct Usage {
    bytes: usize,
    by_sender: HashMap<Fingerprint, usize>,
}

impl Entry {
    /// A person or key that no other entry has counts towards its size.
    pub(super) fn new(
        time: u64,
        packet: Arc<Packet>,
        kind: Kind,
        people: Vec<Arc<Person>>,
        keys: Option<Arc<Keys>>,
    ) -> Arc<Self> {
        let person = |it: &Arc<Person>| match Arc::strong_count(it) {
            ..=2 => size_of::<Person>() + it.nick.len() + it.user.len() + it.real_name.len() + 64,
            _ => 32,
        };
        let new_keys = keys.as_ref().filter(|it| Arc::strong_count(it) <= 2);
        let size = OVERHEAD
            + packet.payload.len()
            + people.iter().map(person).sum::<usize>()
            + new_keys.map_or(0, |it| it.size())
            + match &kind {
                Kind::News(undo) => undo.size(),
                _ => 0,
            };
        Arc::new(Self {
            time,
            packet,
            kind,
            people,
            keys,
            size,
            holders: AtomicUsize::new(0),
        })
    }

    /// Whose join it tells of.
    pub(super) fn newcomer(&self) -> Option<&Person> {
        let is_join =
            matches!(self.undo(), Some(Undo::Seats(_, seats)) if matches!(seats[..], [(_, None)]));
        self.people.first().filter(|_| is_join).map(Arc::as_ref)
    }

    fn sender(&self) -> Option<Fingerprint> {
        match self.kind {
            Kind::Message(sender) => Some(sender),
            _ => None,
        }
    }

    fn undo(&self) -> Option<&Undo> {
        match &self.kind {
            Kind::News(undo) => Some(undo),
            _ => None,
        }
    }
}

impl Log {
    /// Gives an entry the next number, and tells whether there was room to hold it.
    pub(super) fn push(&mut self, entry: &Arc<Entry>, is_sent: bool, pool: &mut Pool) -> bool {
        self.marks.last += 1;
        let number = self.marks.last;
        if entry
            .sender()
            .is_none_or(|sender| self.has_room(sender, entry, pool))
        {
            self.insert(number, entry, pool);
            return true;
        }
        let loss = Loss {
            count: 1,
            first: entry.time,
            last: entry.time,
        };
        let Marks { lost, unheld, .. } = &mut self.marks;
        match is_sent {
            true => *unheld = Some((loss.after(unheld.map(|it| it.0)), number)),
            false => *lost = Some(loss.after(*lost)),
        }
        false
    }

    /// Holds an entry whatever the bounds.
    pub(super) fn insert(&mut self, number: u64, entry: &Arc<Entry>, pool: &mut Pool) {
        if entry.holders.fetch_add(1, Relaxed) == 0 {
            pool.usage.add(entry);
        }
        pool.usage.bytes += SLOT;
        match entry.kind {
            Kind::News(_) => self.news_bytes += entry.size,
            _ => self.messages.add(entry),
        }
        self.slots.push_back((number, entry.clone()));
    }

    pub(super) fn acknowledge(&mut self, position: u64, pool: &mut Pool) {
        self.marks.stored = self.marks.stored.max(position.min(self.marks.last));
        let stored = self.marks.stored;
        self.marks.unheld.take_if(|(_, last)| *last <= stored);
        while let Some((_, entry)) = self.slots.pop_front_if(|(number, _)| *number <= stored) {
            self.release(entry, pool);
        }
        silc::GiveBack::give_back(&mut self.slots);
    }

    /// The connection has gone, and with it what was sent without being held.
    pub(super) fn count_unheld_as_lost(&mut self) {
        if let Some((mut loss, last)) = self.marks.unheld.take() {
            loss.count = loss.count.min(last - self.marks.stored);
            self.marks.lost = Some(
                self.marks
                    .lost
                    .map_or(loss, |later| later.after(Some(loss))),
            );
        }
    }

    /// Drops the oldest news if there is too much, and gives the number of the last that went.
    pub(super) fn trim_news(&mut self, pool: &mut Pool) -> Option<u64> {
        let limit = (pool.size() / NEWS_DIVISOR).min(pool.free());
        if self.news_bytes <= limit {
            return None;
        }
        // Earlier messages need the channel that the client has left, unless it has come back.
        let (mut departures, mut dropped) = (HashMap::<ChannelId, u64>::new(), Vec::new());
        let mut bytes = self.news_bytes;
        for (number, entry) in &self.slots {
            match entry.undo() {
                _ if bytes <= limit / 2 => break,
                Some(Undo::Left(scene)) => _ = departures.insert(scene.id, *number),
                Some(undo) => {
                    if let Undo::Entered(channel, _) = undo {
                        dropped.extend(departures.remove(channel));
                    }
                    dropped.push(*number);
                    bytes -= entry.size;
                }
                None => {}
            }
        }
        if bytes > limit {
            dropped.extend(departures.into_values());
        }
        dropped.sort_unstable();
        for (number, entry) in std::mem::take(&mut self.slots) {
            match dropped.binary_search(&number) {
                Ok(_) => self.release(entry, pool),
                Err(_) => self.slots.push_back((number, entry)),
            }
        }
        dropped.pop()
    }

    /// Those after a number.
    pub(super) fn after(&self, number: u64) -> impl DoubleEndedIterator<Item = &(u64, Arc<Entry>)> {
        self.slots
            .range(self.slots.partition_point(|it| it.0 <= number)..)
    }

    fn has_room(&self, sender: Fingerprint, entry: &Arc<Entry>, pool: &Pool) -> bool {
        let fits = |has: usize, free: usize| {
            (free.checked_sub(entry.size))
                .is_some_and(|free| has + entry.size <= free.saturating_mul(3))
        };
        let room = (pool.size() - pool.size() / NEWS_DIVISOR).saturating_sub(self.messages.bytes);
        let is_pooled = entry.holders.load(Relaxed) > 0;
        fits(self.messages.of(sender), room)
            && fits(self.messages.bytes, pool.free())
            && (is_pooled || fits(pool.usage.of(sender), pool.free()))
    }

    fn release(&mut self, entry: Arc<Entry>, pool: &mut Pool) {
        match entry.kind {
            Kind::News(_) => self.news_bytes -= entry.size,
            _ => self.messages.remove(&entry),
        }
        pool.usage.bytes -= SLOT;
        if entry.holders.fetch_sub(1, Relaxed) == 1 {
            pool.usage.remove(&entry);
        }
    }
}

impl Loss {
    fn after(self, earlier: Option<Self>) -> Self {
        earlier.map_or(self, |it| Self {
            count: it.count + self.count,
            first: it.first.min(self.first),
            last: it.last.max(self.last),
        })
    }
}

impl Pool {
    pub(in crate::network) fn bytes(&self) -> usize {
        self.usage.bytes
    }

    fn size(&self) -> usize {
        self.limits
            .size
            .unwrap_or(0)
            .try_into()
            .unwrap_or(usize::MAX)
    }

    fn free(&self) -> usize {
        let total = self.limits.total.try_into().unwrap_or(usize::MAX);
        total.saturating_sub(self.usage.bytes)
    }
}

impl Usage {
    fn of(&self, sender: Fingerprint) -> usize {
        self.by_sender.get(&sender).copied().unwrap_or(0)
    }

    fn add(&mut self, entry: &Entry) {
        self.bytes += entry.size;
        if let Some(sender) = entry.sender() {
            *self.by_sender.entry(sender).or_default() += entry.size;
        }
    }

    fn remove(&mut self, entry: &Entry) {
        self.bytes -= entry.size;
        if let Some(sender) = entry.sender()
            && let Some(bytes) = self.by_sender.get_mut(&sender)
        {
            *bytes -= entry.size;
            if *bytes == 0 {
                self.by_sender.remove(&sender);
            }
        }
        if self.by_sender.is_empty() {
            self.by_sender = HashMap::new();
        }
    }
}
