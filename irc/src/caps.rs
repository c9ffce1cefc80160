//! IRCv3 capabilities as a set.

macro_rules! capabilities {
    ($($flag:ident = $bit:literal, $name:literal;)*) => {
        bitflags::bitflags! {
            /// A set of IRCv3 capabilities.
            #[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
            pub struct Caps: u32 {
                $(#[doc = concat!("`", $name, "`")] const $flag = 1 << $bit;)*
            }
        }

        const NAMES: &[(Caps, &str)] = &[$((Caps::$flag, $name)),*];
    };
}

capabilities! {
    AWAY_NOTIFY = 0, "away-notify";
    BATCH = 1, "batch";
    CAP_NOTIFY = 2, "cap-notify";
    ECHO_MESSAGE = 3, "echo-message";
    EXTENDED_JOIN = 4, "extended-join";
    EXTENDED_MONITOR = 5, "extended-monitor";
    INVITE_NOTIFY = 6, "invite-notify";
    LABELED_RESPONSE = 7, "labeled-response";
    MESSAGE_TAGS = 8, "message-tags";
    MULTI_PREFIX = 9, "multi-prefix";
    SASL = 10, "sasl";
    SERVER_TIME = 11, "server-time";
    STANDARD_REPLIES = 12, "standard-replies";
    STS = 13, "sts";
    USERHOST_IN_NAMES = 14, "userhost-in-names";
    CHATHISTORY = 15, "draft/chathistory";
    EVENT_PLAYBACK = 16, "draft/event-playback";
    MULTILINE = 17, "draft/multiline";
    PRE_AWAY = 18, "draft/pre-away";
    READ_MARKER = 19, "draft/read-marker";
    BOUNCER_NETWORKS = 20, "soju.im/bouncer-networks";
    BOUNCER_NETWORKS_NOTIFY = 21, "soju.im/bouncer-networks-notify";
    SEARCH = 22, "soju.im/search";
    SELF_MESSAGE = 23, "znc.in/self-message";
    PLAYBACK = 26, "znc.in/playback";
    NO_IMPLICIT_NAMES = 24, "no-implicit-names";
    DRAFT_NO_IMPLICIT_NAMES = 25, "draft/no-implicit-names";
    ACCOUNT_TAG = 27, "account-tag";
    SETNAME = 28, "setname";
    REDACTION = 29, "draft/message-redaction";
    METADATA = 30, "draft/metadata-2";
    WEBPUSH = 31, "soju.im/webpush";
}

impl Caps {
    /// The capability that `CAP` calls `name`.
    pub fn from_cap_name(name: &str) -> Option<Self> {
        NAMES
            .iter()
            .find(|(_, known)| *known == name)
            .map(|(cap, _)| *cap)
    }

    /// Each capability in the set, with the name that `CAP` gives it.
    pub fn cap_names(self) -> impl Iterator<Item = (Self, &'static str)> {
        NAMES
            .iter()
            .copied()
            .filter(move |(cap, _)| self.contains(*cap))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_capability_has_its_own_bit_and_name() {
        assert_eq!(Caps::all().bits().count_ones() as usize, NAMES.len());
        for (cap, name) in Caps::all().cap_names() {
            assert_eq!(Caps::from_cap_name(name), Some(cap));
        }
        assert_eq!(Caps::from_cap_name("account-notify"), None);
    }
}
