//! The names that belong to someone, and those that look like them.

use std::collections::HashMap;

use silc::{Fingerprint, Nickname};
use unicode_security::skeleton;

#[derive(Default)]
pub(super) struct Names {
    /// By each shape of the name.
    owners: HashMap<String, Vec<Owner>>,
}

#[derive(Clone)]
struct Owner {
    name: Nickname,
    /// `None` for a user of the bouncer.
    key: Option<Fingerprint>,
}

impl Names {
    pub(super) fn reserve(&mut self, name: Nickname, key: Option<Fingerprint>) {
        let owner = Owner { name, key };
        for shape in shapes(owner.name.as_str()) {
            self.owners.entry(shape).or_default().push(owner.clone());
        }
    }

    /// The name that keeps `nick` from whoever has this key, and is this `user` of the bouncer.
    pub(super) fn obstacle(
        &self,
        nick: &Nickname,
        key: Fingerprint,
        user: Option<&Nickname>,
    ) -> Option<&Nickname> {
        if self.owners.is_empty() || user == Some(nick) {
            return None;
        }
        let shapes = shapes(nick.as_str());
        let owners = Vec::from_iter(shapes.iter().filter_map(|it| self.owners.get(it)).flatten());
        let is_theirs = |name: &Nickname| {
            user == Some(name)
                || owners
                    .iter()
                    .any(|it| it.name == *name && it.key == Some(key))
        };
        let other = owners.iter().map(|it| &it.name).find(|it| !is_theirs(it));
        other.filter(|_| !is_theirs(nick))
    }
}

pub(super) fn look_alike(one: &str, other: &str) -> bool {
    shapes(one).iter().any(|it| shapes(other).contains(it))
}

/// By Unicode's confusables, as it is written and as SILC folds it. `I` passes for `l`, and so `i` does.
fn shapes(name: &str) -> [String; 2] {
    let lower = |text: &str| String::from_iter(skeleton(text).flat_map(char::to_lowercase));
    [name, &silc::fold_name(name)].map(|it| lower(&lower(it)).replace('i', "l"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_looks_alike() {
        for (one, other) in [
            ("ann", "ANN"),
            ("ann", "аnn"),
            ("bob", "В0b"),
            ("bill", "BiII"),
            ("Bill", "bi11"),
            ("mary", "rnary"),
            ("MARY", "rnary"),
            ("ann", "ａｎｎ"),
        ] {
            assert!(look_alike(one, other), "{one} {other}");
        }
        for (one, other) in [("ann", "anne"), ("ann", "ann_"), ("bob", "rob")] {
            assert!(!look_alike(one, other), "{one} {other}");
        }
    }

    #[test]
    fn only_its_owners_may_use_a_name() {
        let [first, second, stranger] = [1, 2, 3].map(|it| Fingerprint::from_bytes([it; 20]));
        let (mut names, nick) = (Names::default(), |it: &str| Nickname::new(it).unwrap());
        names.reserve(nick("bill"), Some(first));
        names.reserve(nick("bill"), Some(second));
        names.reserve(nick("bi11"), None);
        let may = |name, key, user: Option<&str>| {
            names
                .obstacle(&nick(name), key, user.map(nick).as_ref())
                .is_none()
        };
        assert!(
            may("Bill", first, None) && may("bill", second, None) && may("cat", stranger, None)
        );
        assert!(may("bill", stranger, Some("bill")) && may("bi11", stranger, Some("bi11")));
        assert!(
            !may("bill", stranger, None)
                && !may("bi11", first, None)
                && !may("bill", stranger, Some("bi11"))
        );
    }
}
