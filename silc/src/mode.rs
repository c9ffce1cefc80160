//! User, channel and member modes. Bits that SILC 1.2 does not define are kept as they came.

bitflags::bitflags! {
    /// The modes of a client.
    #[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash)]
    pub struct UserModes: u32 {
        /// Server operator, set by OPER.
        const SERVER_OPERATOR = 0x1;
        /// Router operator, set by SILCOPER.
        const ROUTER_OPERATOR = 0x2;
        /// Away.
        const GONE = 0x4;
        /// May be unable to read messages.
        const INDISPOSED = 0x8;
        /// May not want messages.
        const BUSY = 0x10;
        /// Prefers to be paged.
        const PAGE = 0x20;
        /// Eager to talk.
        const HYPER = 0x40;
        /// A program.
        const ROBOT = 0x80;
        /// The server has scrambled the user and host names.
        const ANONYMOUS = 0x100;
        /// Takes private messages only under a private key.
        const BLOCK_PRIVATE_MESSAGES = 0x200;
        /// On the network without a connection, set by DETACH.
        const DETACHED = 0x400;
        /// Hidden from WATCH.
        const REJECT_WATCHING = 0x800;
        /// Is not told of invitations.
        const BLOCK_INVITES = 0x1000;
    }

    /// The modes of a channel.
    #[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash)]
    pub struct ChannelModes: u32 {
        /// Listed, but its topic and members are hidden from outsiders.
        const PRIVATE = 0x1;
        /// Not listed.
        const SECRET = 0x2;
        /// Members bring their own keys; the server hands out none.
        const PRIVATE_KEY = 0x4;
        /// Joining takes an entry in the invite list.
        const INVITE_ONLY = 0x8;
        /// Only operators set the topic.
        const TOPIC_LOCK = 0x10;
        /// The number of members is limited.
        const LIMIT = 0x20;
        /// Joining takes a passphrase.
        const PASSPHRASE = 0x40;
        /// The founder has chosen the cipher.
        const CIPHER = 0x80;
        /// The founder has chosen the HMAC.
        const HMAC = 0x100;
        /// A public key can reclaim founder rights, and the channel outlives its members.
        const FOUNDER_AUTH = 0x200;
        /// Ordinary members cannot talk.
        const SILENCE_USERS = 0x400;
        /// Operators other than the founder cannot talk.
        const SILENCE_OPERATORS = 0x800;
        /// Joining takes a signature by one of the channel's public keys.
        const CHANNEL_AUTH = 0x1000;
    }

    /// The modes of one member on one channel.
    #[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash)]
    pub struct MemberModes: u32 {
        /// The channel's founder.
        const FOUNDER = 0x1;
        /// A channel operator.
        const OPERATOR = 0x2;
        /// Receives no messages from the channel.
        const BLOCK_MESSAGES = 0x4;
        /// Receives messages only from the founder and operators.
        const BLOCK_USERS = 0x8;
        /// Receives no messages from robots.
        const BLOCK_ROBOTS = 0x10;
        /// Cannot talk.
        const QUIET = 0x20;
    }
}

impl UserModes {
    /// Both kinds of operator. A client may drop these modes but not take them.
    pub const OPERATORS: Self = Self::SERVER_OPERATOR.union(Self::ROUTER_OPERATOR);
}

impl ChannelModes {
    /// The modes that only the founder may change.
    pub const FOUNDER_ONLY: Self = Self::PRIVATE_KEY
        .union(Self::PASSPHRASE)
        .union(Self::CIPHER)
        .union(Self::HMAC)
        .union(Self::FOUNDER_AUTH)
        .union(Self::SILENCE_USERS)
        .union(Self::SILENCE_OPERATORS)
        .union(Self::CHANNEL_AUTH);
}

impl MemberModes {
    /// The modes that members set only on themselves.
    pub const PERSONAL: Self = Self::BLOCK_MESSAGES
        .union(Self::BLOCK_USERS)
        .union(Self::BLOCK_ROBOTS);

    /// Whether the member is the founder or an operator.
    pub fn is_privileged(self) -> bool {
        self.intersects(Self::FOUNDER | Self::OPERATOR)
    }
}
