//! All that is held, as plain data. What several entries or sessions share is written once.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use silc::hold::Person;
use silc::{ChannelId, ClientId, Packet, Secret};

use super::log::{Entry, Kind, Marks};
use super::{Holding, Keys};
use crate::network::{BadSnapshot, Network};

const VERSION: u32 = 1;

/// What is held for all sessions, in a form that serde can store. It has messages and channel keys
/// in it, so seal it before it touches a disk.
#[derive(Serialize, Deserialize)]
pub struct Held {
    version: u32,
    key_serial: u64,
    people: Vec<Person>,
    keys: Vec<Keys>,
    entries: Vec<SavedEntry>,
    sessions: Vec<SavedHolding>,
}

/// The numbers are places in the lists of [`Held`].
#[derive(Serialize, Deserialize)]
struct SavedEntry(u64, Packet, Kind, Vec<usize>, Option<usize>);

#[derive(Serialize, Deserialize)]
struct SavedHolding {
    client: ClientId,
    token: Secret,
    marks: Marks,
    slots: Vec<(u64, usize)>,
    first_keys: BTreeMap<ChannelId, u64>,
    received: u64,
}

/// Gives each shared value a place in a list.
struct Table<T, S> {
    places: HashMap<*const T, usize>,
    list: Vec<S>,
}

impl<T, S> Table<T, S> {
    fn new() -> Self {
        Self {
            places: HashMap::new(),
            list: Vec::new(),
        }
    }

    fn place(&mut self, value: &Arc<T>, save: impl FnOnce(&T) -> S) -> usize {
        *self.places.entry(Arc::as_ptr(value)).or_insert_with(|| {
            self.list.push(save(value));
            self.list.len() - 1
        })
    }
}

impl Held {
    /// Whether no session has asked for holding.
    pub fn is_empty(&self) -> bool {
        self.sessions.is_empty()
    }
}

impl Network {
    pub(in crate::network) fn held(&self) -> Held {
        let (mut people, mut keys, mut entries) = (Table::new(), Table::new(), Table::new());
        let mut save = |entry: &Entry| {
            let named = entry
                .people
                .iter()
                .map(|it| people.place(it, Person::clone))
                .collect();
            let keys = entry.keys.as_ref().map(|it| keys.place(it, Keys::clone));
            SavedEntry(
                entry.time,
                Packet::clone(&entry.packet),
                entry.kind.clone(),
                named,
                keys,
            )
        };
        let sessions = self.clients.values().filter_map(|client| {
            let hold = client.hold.as_ref()?;
            let slots = hold
                .log
                .slots
                .iter()
                .map(|(number, it)| (*number, entries.place(it, &mut save)));
            Some(SavedHolding {
                client: client.id,
                token: hold.token.clone(),
                marks: hold.log.marks.clone(),
                slots: slots.collect(),
                first_keys: hold.first_keys.clone(),
                received: hold.received,
            })
        });
        Held {
            version: VERSION,
            key_serial: self.key_serial,
            sessions: sessions.collect(),
            people: people.list,
            keys: keys.list,
            entries: entries.list,
        }
    }

    /// Gives the sessions of a [restored](Self::restore) snapshot what was held for them.
    pub fn restore_held(&mut self, held: Held) -> Result<(), BadSnapshot> {
        const BAD: BadSnapshot = BadSnapshot("held message");
        if held.version != VERSION {
            return Err(BadSnapshot("version"));
        }
        let people = Vec::from_iter(held.people.into_iter().map(Arc::new));
        let keys = Vec::from_iter(held.keys.into_iter().map(Arc::new));
        let entry = |SavedEntry(time, packet, kind, named, under)| {
            let named: Option<_> = named.iter().map(|&it| people.get(it).cloned()).collect();
            let under = under
                .map(|it| keys.get(it).cloned().ok_or(BAD))
                .transpose()?;
            Ok(Entry::new(
                time,
                packet.into(),
                kind,
                named.ok_or(BAD)?,
                under,
            ))
        };
        let entries: Vec<_> = held
            .entries
            .into_iter()
            .map(entry)
            .collect::<Result<_, _>>()?;
        // The keys that the restore has made must count as later than all these.
        self.key_serial = self.key_serial.max(held.key_serial);
        for id in Vec::from_iter(self.channels.keys().copied()) {
            self.channel_mut(id).keys = Arc::default();
            self.rotate_key(id);
        }
        for saved in held.sessions {
            let Some(&handle) = self.by_id.get(&saved.client) else {
                continue;
            };
            let SavedHolding {
                token,
                first_keys,
                received,
                ..
            } = saved;
            let mut hold = Holding {
                token,
                first_keys,
                received,
                ..Holding::default()
            };
            hold.log.marks = saved.marks;
            for (number, place) in saved.slots {
                hold.log
                    .insert(number, entries.get(place).ok_or(BAD)?, &mut self.pool);
            }
            let name = (self.clients[&handle].key.fingerprint(), hold.token.to_vec());
            self.by_token.insert(name, handle);
            self.client_mut(handle).hold = Some(hold.into());
        }
        Ok(())
    }
}
