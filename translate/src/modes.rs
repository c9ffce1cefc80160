//! The one table of mode letters, which drives both directions, ISUPPORT and HELP.
//!
//! A letter that IRC networks agree on keeps its meaning, and no SILC-only mode takes one.

use silc::{ChannelModes as C, MemberModes as M, UserModes as U};

/// A mode letter, what it stands for, and a few words for HELP.
pub(crate) struct Mode<T> {
    pub(crate) letter: char,
    pub(crate) meaning: T,
    pub(crate) help: &'static str,
}

const fn mode<T>(letter: char, meaning: T, help: &'static str) -> Mode<T> {
    Mode {
        letter,
        meaning,
        help,
    }
}

/// What a channel mode letter stands for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Meaning {
    /// A mode with no argument. With no bits it is one that SILC always has.
    Flag(C),
    /// A mode that takes an argument when it is set.
    Value(C),
    /// The passphrase, which takes an argument both ways.
    Passphrase,
    /// A member's rank and its prefix in NAMES.
    Rank(M, char),
    /// Any other mode of a member.
    Member(M),
    /// A list of masks.
    List(List),
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum List {
    Bans,
    Invites,
}

pub(crate) const CHANNEL: &[Mode<Meaning>] = {
    use Meaning::{Flag, Member, Passphrase, Rank, Value};
    &[
        mode('q', Rank(M::FOUNDER, '~'), "founder"),
        mode('o', Rank(M::OPERATOR, '@'), "operator"),
        mode('b', Meaning::List(List::Bans), "ban list"),
        mode('I', Meaning::List(List::Invites), "invite list"),
        mode('i', Flag(C::INVITE_ONLY), "invite only"),
        mode('m', Flag(C::SILENCE_USERS), "ordinary members cannot talk"),
        mode(
            'n',
            Flag(C::empty()),
            "no messages from outside (always on)",
        ),
        mode('p', Flag(C::PRIVATE), "private"),
        mode('s', Flag(C::SECRET), "secret"),
        mode('t', Flag(C::TOPIC_LOCK), "only operators set the topic"),
        mode(
            'A',
            Flag(C::CHANNEL_AUTH),
            "only listed public keys may join; setting it lists yours",
        ),
        mode(
            'K',
            Flag(C::PRIVATE_KEY),
            "members bring their own channel key",
        ),
        mode(
            'M',
            Flag(C::SILENCE_OPERATORS),
            "operators other than the founder cannot talk",
        ),
        mode(
            'P',
            Flag(C::FOUNDER_AUTH),
            "permanent; the founder's key regains +q",
        ),
        mode('k', Passphrase, "passphrase"),
        mode('l', Value(C::LIMIT), "member limit"),
        mode('E', Value(C::CIPHER), "cipher"),
        mode('H', Value(C::HMAC), "HMAC"),
        mode('Q', Member(M::QUIET), "this member cannot talk"),
        mode(
            'D',
            Member(M::BLOCK_MESSAGES),
            "you get no messages from the channel",
        ),
        mode(
            'U',
            Member(M::BLOCK_USERS),
            "you get messages only from operators",
        ),
        mode(
            'X',
            Member(M::BLOCK_ROBOTS),
            "you get no messages from bots",
        ),
    ]
};

pub(crate) const USER: &[Mode<U>] = &[
    mode(
        'i',
        U::empty(),
        "invisible (always on: SILC cannot list users)",
    ),
    mode('o', U::SERVER_OPERATOR, "server operator"),
    mode('O', U::ROUTER_OPERATOR, "router operator"),
    mode('x', U::ANONYMOUS, "user and host hidden by the server"),
    mode('B', U::ROBOT, "bot"),
    mode(
        'E',
        U::BLOCK_PRIVATE_MESSAGES,
        "private messages only under a private key",
    ),
    mode('N', U::INDISPOSED, "indisposed"),
    mode('P', U::PAGE, "page me"),
    mode('U', U::BUSY, "busy"),
    mode('V', U::BLOCK_INVITES, "no invitations"),
    mode('W', U::REJECT_WATCHING, "hidden from WATCH"),
    mode('Y', U::HYPER, "hyperactive"),
];

/// The user modes that a user sets, and that are set again after a fresh login.
pub(crate) const SETTABLE: U = U::all().difference(
    U::OPERATORS
        .union(U::ANONYMOUS)
        .union(U::DETACHED)
        .union(U::GONE),
);

/// The most changes with an argument in one MODE line.
pub(crate) const MAX_CHANGES: usize = 4;

impl Meaning {
    /// The channel mode that it stands for, if it is one.
    pub(crate) fn channel_bits(self) -> Option<C> {
        match self {
            Self::Flag(bits) | Self::Value(bits) => Some(bits),
            Self::Passphrase => Some(C::PASSPHRASE),
            _ => None,
        }
    }

    /// The member mode that it stands for, if it is one.
    pub(crate) fn member_bits(self) -> Option<M> {
        match self {
            Self::Rank(bits, _) | Self::Member(bits) => Some(bits),
            _ => None,
        }
    }
}

pub(crate) fn find<T: Copy>(table: &[Mode<T>], letter: char) -> Option<T> {
    table
        .iter()
        .find(|mode| mode.letter == letter)
        .map(|mode| mode.meaning)
}

pub(crate) fn letters<T: Copy>(table: &[Mode<T>], wanted: impl Fn(T) -> bool) -> String {
    table
        .iter()
        .filter(|mode| wanted(mode.meaning))
        .map(|mode| mode.letter)
        .collect()
}

/// A member's prefixes, highest first: all of them, or only that one.
pub(crate) fn prefixes(modes: M, all: bool) -> String {
    let held = CHANNEL.iter().filter_map(|mode| match mode.meaning {
        Meaning::Rank(bits, prefix) if modes.contains(bits) => Some(prefix),
        _ => None,
    });
    held.take(if all { usize::MAX } else { 1 }).collect()
}

/// The `CHANMODES` and `PREFIX` tokens.
pub(crate) fn isupport() -> [String; 2] {
    let of = |wanted: fn(Meaning) -> bool| letters(CHANNEL, wanted);
    [
        format!(
            "CHANMODES={},{},{},{}",
            of(|m| matches!(m, Meaning::List(_) | Meaning::Member(_))),
            of(|m| matches!(m, Meaning::Passphrase)),
            of(|m| matches!(m, Meaning::Value(_))),
            of(|m| matches!(m, Meaning::Flag(_))),
        ),
        format!(
            "PREFIX=({}){}",
            of(|m| matches!(m, Meaning::Rank(..))),
            prefixes(M::all(), true)
        ),
    ]
}

/// Each letter of a mode string, with whether it is being set.
pub(crate) fn parse(modes: &str) -> impl Iterator<Item = (bool, char)> {
    let mut set = true;
    modes.chars().filter_map(move |c| match c {
        '+' | '-' => {
            set = c == '+';
            None
        }
        letter => Some((set, letter)),
    })
}

/// A mode string being built, such as `+ol-t bob 5`.
#[derive(Default)]
pub(crate) struct Changes {
    letters: String,
    arguments: Vec<String>,
    setting: Option<bool>,
}

impl Changes {
    pub(crate) fn of_user(old: U, new: U) -> Self {
        let mut changes = Self::default();
        for mode in USER
            .iter()
            .filter(|mode| (old ^ new).intersects(mode.meaning))
        {
            changes.push(new.contains(mode.meaning), mode.letter, None);
        }
        changes
    }

    pub(crate) fn of_member(nick: &str, old: M, new: M) -> Self {
        let mut changes = Self::default();
        for mode in CHANNEL {
            if let Some(bits) = mode
                .meaning
                .member_bits()
                .filter(|&bits| (old ^ new).contains(bits))
            {
                changes.push(new.contains(bits), mode.letter, Some(nick));
            }
        }
        changes
    }

    pub(crate) fn push(&mut self, set: bool, letter: char, argument: Option<&str>) {
        if self.setting.replace(set) != Some(set) {
            self.letters.push(if set { '+' } else { '-' });
        }
        self.letters.push(letter);
        self.arguments
            .extend(argument.map(|argument| argument.replace(' ', "_")));
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.letters.is_empty()
    }

    /// The subject of a record, unless nothing has changed.
    pub(crate) fn into_subject(self) -> Option<String> {
        (!self.is_empty()).then(|| self.into_params().join(" "))
    }

    /// The letters, then each argument.
    pub(crate) fn into_params(mut self) -> Vec<String> {
        self.arguments.insert(0, self.letters);
        self.arguments
    }
}

#[cfg(test)]
mod tests {
    use std::collections::HashSet;

    use super::*;

    #[test]
    fn every_silc_mode_has_one_letter_of_its_own() {
        let meanings = || CHANNEL.iter().map(|mode| mode.meaning);
        assert_eq!(
            meanings().filter_map(Meaning::channel_bits).collect::<C>(),
            C::all()
        );
        assert_eq!(
            meanings().filter_map(Meaning::member_bits).collect::<M>(),
            M::all()
        );
        assert_eq!(
            USER.iter().map(|mode| mode.meaning).collect::<U>(),
            !(U::GONE | U::DETACHED)
        );
        for letters in [letters(CHANNEL, |_| true), letters(USER, |_| true)] {
            assert_eq!(letters.chars().collect::<HashSet<_>>().len(), letters.len());
        }
    }

    #[test]
    fn isupport_follows_the_table() {
        assert_eq!(
            isupport(),
            ["CHANMODES=bIQDUX,k,lEH,imnpstAKMP", "PREFIX=(qo)~@"]
        );
    }

    #[test]
    fn changes_name_their_member_once_for_each_letter() {
        let changes = Changes::of_member("bob", M::QUIET, M::FOUNDER | M::OPERATOR);
        assert_eq!(changes.into_params(), ["+qo-Q", "bob", "bob", "bob"]);
    }
}
