//! Ban and invite lists, and whom their masks match.

use std::net::IpAddr;

use ipnet::IpNet;
use silc::{ClientId, ListChange, ListEntry, Status, fold_name};

use super::client::{Client, Identity};
use super::limits;

#[derive(Clone, Default)]
pub(super) struct List(pub(super) Vec<ListEntry>);

impl List {
    /// Makes the whole change or none of it.
    pub(super) fn apply(&mut self, change: ListChange) -> Result<(), Status> {
        let (ListChange::Add(entries) | ListChange::Remove(entries)) = &change else {
            return Err(Status::OperationNotAllowed);
        };
        if entries.len() > limits::LIST_ENTRIES {
            return Err(Status::ResourceLimit);
        }
        entries.iter().try_for_each(check)?;
        let mut next = self.0.clone();
        for entry in entries {
            match (&change, next.iter().position(|listed| same(listed, entry))) {
                (ListChange::Add(_), None) => next.push(entry.clone()),
                (ListChange::Remove(_), Some(index)) => _ = next.remove(index),
                _ => {}
            }
        }
        if next.len() > limits::LIST_ENTRIES
            || next.iter().map(size).sum::<usize>() > limits::LIST_BYTES
        {
            return Err(Status::ResourceLimit);
        }
        self.0 = next;
        Ok(())
    }

    /// The list as replies carry it.
    pub(super) fn entries(&self) -> Option<Vec<ListEntry>> {
        (!self.0.is_empty()).then(|| self.0.clone())
    }

    pub(super) fn matches(&self, client: &Client, server: &str) -> bool {
        self.0.iter().any(|entry| match entry {
            ListEntry::Mask(mask) => mask_matches(&fold_name(mask), &client.identity, server),
            entry => names(entry, client),
        })
    }

    /// Removes the entries that name this very client. Masks stay.
    pub(super) fn forget(&mut self, client: &Client) {
        self.0.retain(|entry| !names(entry, client));
    }

    /// Follows a change of ID, or with `None` the client's departure.
    pub(super) fn replace_id(&mut self, old: ClientId, new: Option<ClientId>) {
        if let Some(index) = self
            .0
            .iter()
            .position(|entry| *entry == ListEntry::Client(old))
        {
            match new {
                Some(new) => self.0[index] = ListEntry::Client(new),
                None => _ = self.0.remove(index),
            }
        }
    }
}

fn names(entry: &ListEntry, client: &Client) -> bool {
    match entry {
        ListEntry::Key(key) => *key == client.key,
        ListEntry::Client(id) => *id == client.id,
        _ => false,
    }
}

fn check(entry: &ListEntry) -> Result<(), Status> {
    let odd = |c: char| c.is_control() || c.is_whitespace();
    match entry {
        ListEntry::Mask(mask) if mask.is_empty() || mask.contains(odd) => {
            Err(Status::NotEnoughParams)
        }
        ListEntry::Mask(mask) if mask.len().max(fold_name(mask).len()) > limits::MASK_LEN => {
            Err(Status::ResourceLimit)
        }
        ListEntry::Key(key) if key.as_bytes().len() > limits::KEY_LEN => {
            Err(Status::UnsupportedPublicKey)
        }
        _ => Ok(()),
    }
}

fn same(one: &ListEntry, other: &ListEntry) -> bool {
    match (one, other) {
        (ListEntry::Mask(one), ListEntry::Mask(other)) => fold_name(one) == fold_name(other),
        _ => one == other,
    }
}

fn size(entry: &ListEntry) -> usize {
    match entry {
        ListEntry::Mask(mask) => mask.len(),
        ListEntry::Key(key) => key.as_bytes().len(),
        _ => size_of::<ClientId>(),
    }
}

/// A mask is `nick[@server][!user[@host]]` or `user@host`. A part left out matches anything.
fn mask_matches(mask: &str, who: &Identity, server: &str) -> bool {
    let named = |mask: &str| {
        let (nick, at) = mask.split_once('@').unwrap_or((mask, ""));
        part(nick, who.nick.folded()) && part(at, &server.to_ascii_lowercase())
    };
    let comes_from = |mask: &str| {
        let (user, host) = mask.split_once('@').unwrap_or((mask, ""));
        // The address alone would take in every user of the bouncer.
        let may_go_by_address = !who.is_own || user.contains(|it| it != '*');
        let by_address = may_go_by_address && host_matches(host, who.address);
        part(user, who.user.folded()) && (by_address || part(host, &who.host()))
    };
    match mask.split_once('!') {
        Some((name, origin)) => named(name) && comes_from(origin),
        None => named(mask) || (mask.contains('@') && comes_from(mask)),
    }
}

fn host_matches(mask: &str, address: IpAddr) -> bool {
    match range(mask) {
        Some(range) => range.contains(&address),
        None => part(mask, &address.to_string()),
    }
}

/// Reads `10.0.0.0/8`, or the draft's `10.0.0.0/255.0.0.0`.
pub(super) fn range(text: &str) -> Option<IpNet> {
    text.parse().ok().or_else(|| {
        let (address, netmask) = text.split_once('/')?;
        IpNet::with_netmask(address.parse().ok()?, netmask.parse().ok()?).ok()
    })
}

fn part(pattern: &str, text: &str) -> bool {
    pattern.is_empty() || irc::mask::matches(pattern, text)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn masks_are_globs_over_folded_names() {
        let who = Identity {
            is_own: false,
            nick: "[Straße]".parse().unwrap(),
            user: "Bob".parse().unwrap(),
            address: [192, 0, 2, 7].into(),
            real_name: String::new(),
        };
        let matches = |mask| mask_matches(&fold_name(mask), &who, "Silc.test");
        for mask in [
            "*",
            "[strasse]",
            "[STRA?SE]!*@*",
            "*!bob@*",
            "*@silc.test!*@*",
            "*!*@192.0.2.*",
            "*!*@192.0.2.0/24",
            "*!*@192.0.1.0/255.255.0.0",
            "bob@192.0.2.7",
            "@192.0.2.7",
            "*s*s*e]",
            "[straße]@silc.test",
        ] {
            assert!(matches(mask), "{mask}");
        }
        for mask in [
            "s",
            "bob",
            "strasse!*@*",
            "*!bo@*",
            "*@other!*@*",
            "*!*@192.0.2.",
            "*!*@192.0.3.0/24",
            "*!*@192.0.1.0/255.255.255.0",
            "*!*@::/0",
            "[strasse]?",
            "*s*s*s*s*",
        ] {
            assert!(!matches(mask), "{mask}");
        }
        let own = Identity {
            is_own: true,
            ..who.clone()
        };
        let matches = |mask| mask_matches(mask, &own, "silc.test");
        assert!(matches("*!*@bob.users.invalid") && matches("*!bob@192.0.2.7"));
        assert!(!matches("*!*@192.0.2.7") && !matches("*!*@ann.users.invalid"));
    }
}
