//! The names under which conversations are stored, here called folders.
//!
//! A pin gets a folder when it is made, and keeps it whatever its holder is called later. That is
//! its first nick, so what was stored under the nick alone is the same conversation. Anything that
//! needs another name gets one with a `$`, which no nick has.

use std::collections::{BTreeMap, HashMap};

use silc::Fingerprint;

use super::pins::Pins;
use super::{Gateway, PinnedNick};
use crate::{Kind, Record, fold};

/// For messages to ourselves.
const NOTES: &str = "$me";

/// Where each conversation is stored, as of one moment.
#[derive(Debug)]
pub struct Folders {
    own_nick: String,
    /// For each pin, the nick that devices know it by, and its folders.
    partners: Vec<(String, Vec<String>)>,
    /// Both lead into `partners`.
    by_nick: HashMap<String, usize>,
    by_folder: HashMap<String, usize>,
}

impl Folders {
    /// For a session that is not at hand, from what [`Gateway::keep_pins`] takes.
    pub fn stored(
        own_nick: &str,
        stored: impl IntoIterator<Item = PinnedNick>,
        preferences: &BTreeMap<String, String>,
    ) -> Self {
        let mut pins = Pins::default();
        pins.load(stored, preferences);
        Self::new(own_nick, &pins)
    }

    fn new(own_nick: &str, pins: &Pins) -> Self {
        let (mut partners, mut by_nick, mut by_folder) = (vec![], HashMap::new(), HashMap::new());
        for (index, pin) in pins.iter().enumerate() {
            by_nick.extend(pin.nicks().map(|it| (fold(it), index)));
            by_folder.extend(pin.folders.iter().map(|it| (it.clone(), index)));
            partners.push((pin.window().to_owned(), pin.folders.clone()));
        }
        Self {
            own_nick: own_nick.into(),
            partners,
            by_nick,
            by_folder,
        }
    }

    /// The folders of the conversation with this channel or nick.
    pub fn of(&self, name: &str) -> Vec<String> {
        let folded = fold(name);
        let unpinned = unpinned(&folded, self.by_folder.contains_key(&folded));
        match self.by_nick.get(&folded) {
            _ if folded == fold(&self.own_nick) => vec![NOTES.into(), unpinned],
            Some(&index) => self.partners[index].1.clone(),
            None => vec![unpinned],
        }
    }

    /// The name that leads to a folder, if any does. Its latest line was stored with `target`.
    pub fn name<'a>(&'a self, folder: &'a str, target: &'a str) -> Option<&'a str> {
        match self.by_folder.get(folder) {
            Some(&index) => Some(&self.partners[index].0),
            None if folder == NOTES => Some(&self.own_nick),
            None => [target, folder.split('$').next().unwrap_or(folder)]
                .into_iter()
                .find(|name| self.of(name).iter().any(|it| it == folder)),
        }
    }
}

impl Gateway {
    /// Where each conversation is stored.
    pub fn folders(&self) -> Folders {
        Folders::new(&self.own.nick, &self.roster.pins)
    }

    /// The folders that a record goes into, if it is stored before the gateway's next input.
    pub fn folders_for(&self, record: &Record) -> Vec<String> {
        let pinned = |nick: &str| self.pin_for(nick)?.folders.first().cloned();
        let mut folders = Vec::new();
        for name in record.conversations() {
            if name.starts_with('#') {
                folders.push(name);
                continue;
            }
            // The nick that a partner leaves may be free already, or ours.
            let folder = ((record.kind == Kind::Nick).then(|| pinned(&record.subject)))
                .flatten()
                .or_else(|| self.is_me(&name).then(|| NOTES.into()))
                .or_else(|| pinned(&name))
                .unwrap_or_else(|| unpinned(&name, self.roster.pins.has_folder(&name)));
            folders.extend((!folders.contains(&folder)).then_some(folder));
        }
        folders
    }

    pub(super) fn new_folder(&self, folded: &str, key: Fingerprint) -> String {
        match self.roster.pins.has_folder(folded) {
            true => format!("{folded}${}", fold(&key.to_string().replace(' ', ""))),
            false => folded.into(),
        }
    }
}

/// The folder for a name without a pin. An earlier holder's pin may have `taken` the plain one.
fn unpinned(folded: &str, taken: bool) -> String {
    format!("{folded}{}", if taken { "$" } else { "" })
}
