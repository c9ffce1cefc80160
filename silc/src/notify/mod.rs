//! Notifies, by which a server tells what has happened.

use crate::argument::{Argument, Arguments, Writer, numbered};
use crate::payload::{KeyChange, ListChange};
use crate::wire::{DecodeError, Put, Reader, TooLong};
use crate::{
    ChannelId, ChannelModes, Cipher, ClientId, Hmac, Id, MemberModes, PublicKey, Secret, ServerId,
    Status, UserModes,
};

numbered! {
    /// One notify with its arguments.
    pub enum Notify: u16 {
        /// Free text from the server.
        Text = 0 {
            /// The text.
            1 => text: String,
        },
        /// The recipient is invited. Between servers it also reports a change to the list.
        Invite = 1 {
            /// The channel.
            1 => channel: ChannelId,
            /// Its name.
            2 => name: String,
            /// Who invites.
            3 => by: Option<ClientId>,
            /// The change to the list.
            4 => change: Option<ListChange>,
        },
        /// A client has joined; it is told so too.
        Join = 2 {
            /// The newcomer.
            1 => client: ClientId,
            /// The channel.
            2 => channel: ChannelId,
        },
        /// A member has left the channel that the packet is addressed to.
        Leave = 3 {
            /// The member.
            1 => client: ClientId,
        },
        /// A client has left the network. silcd says so once for each shared channel.
        Signoff = 4 {
            /// The client.
            1 => client: ClientId,
            /// Its parting words.
            2 => message: Option<String>,
        },
        /// The channel that the packet is addressed to has a new topic.
        TopicSet = 5 {
            /// Who did it: a client, a server or the channel.
            1 => by: Id,
            /// The topic.
            2 => topic: String,
        },
        /// A client has a new nickname and ID; it is told so too.
        NickChange = 6 {
            /// Its former ID.
            1 => old: ClientId,
            /// Its new ID.
            2 => new: ClientId,
            /// Its new nickname.
            3 => nickname: String,
        },
        /// The channel that the packet is addressed to has new modes.
        ChannelMode = 7 {
            /// Who did it: a client, a server or the channel.
            1 => by: Id,
            /// The whole set.
            2 => modes: ChannelModes,
            /// The cipher, if it changed.
            3 => cipher: Option<Cipher>,
            /// The HMAC, if it changed.
            4 => hmac: Option<Hmac>,
            /// The passphrase, if it was set.
            5 => passphrase: Option<Secret>,
            /// The founder's key, if it was set.
            6 => founder_key: Option<PublicKey>,
            /// Changes to the channel's public keys.
            7 => key_changes: Option<Vec<KeyChange>>,
            /// Goes with `LIMIT`.
            8 => limit: Option<u32>,
        },
        /// A member of the channel that the packet is addressed to has new modes.
        MemberMode = 8 {
            /// Who did it: a client, a server or the channel.
            1 => by: Id,
            /// The whole set.
            2 => modes: MemberModes,
            /// The member.
            3 => client: ClientId,
            /// The key by which it became founder.
            4 => founder_key: Option<PublicKey>,
        },
        /// The message of the day.
        Motd = 9 {
            /// The text.
            1 => text: String,
        },
        /// A channel has a new ID.
        ChannelChange = 10 {
            /// Its former ID.
            1 => old: ChannelId,
            /// Its new ID.
            2 => new: ChannelId,
        },
        /// A server has left the network.
        ServerSignoff = 11 {
            /// The server.
            1 => server: ServerId,
            /// Clients that went with it.
            2 => clients: Vec<ClientId>,
        },
        /// A member was removed from the channel that the packet is addressed to.
        Kicked = 12 {
            /// The member.
            1 => client: ClientId,
            /// The reason.
            2 => comment: Option<String>,
            /// Who did it.
            3 => by: ClientId,
        },
        /// A client was removed from the network.
        Killed = 13 {
            /// The client.
            1 => client: ClientId,
            /// The reason.
            2 => comment: Option<String>,
            /// Who did it: a client or a server.
            3 => by: Id,
        },
        /// Between servers: a client has new modes.
        UserMode = 14 {
            /// The client.
            1 => client: ClientId,
            /// The whole set.
            2 => modes: UserModes,
        },
        /// Between servers: a ban list has changed.
        Ban = 15 {
            /// The channel.
            1 => channel: ChannelId,
            /// The change.
            2 => change: Option<ListChange>,
        },
        /// A packet other than a command has failed.
        Error = 16 {
            /// Why.
            1 => status: Status,
            /// The ID at fault.
            2 => id: Option<Id>,
        },
        /// Something has happened to a watched client.
        Watch = 17 {
            /// The client; after a change of nickname, its former ID.
            1 => client: ClientId,
            /// Its nickname; after a change, the new one.
            2 => nickname: Option<String>,
            /// Its modes.
            3 => modes: UserModes,
            /// What happened; absent when it has come onto the network.
            4 => event: Option<WatchEvent>,
            /// Its public key.
            5 => key: Option<PublicKey>,
        },
    }
}

impl Notify {
    const HEADER_LEN: usize = 5;

    /// The payload of a NOTIFY packet. Payloads put end to end form a list.
    pub fn encode(&self) -> Result<Vec<u8>, TooLong> {
        let mut out = Writer::new(Self::HEADER_LEN);
        self.write(&mut out)?;
        let code = self.code().to_be_bytes();
        out.finish("the notify", |len, count| {
            [code[0], code[1], len[0], len[1], count]
        })
    }

    /// Reads the payload of a NOTIFY packet, or the first notify of a list.
    pub fn decode(payload: &[u8]) -> Result<Self, DecodeError> {
        let (code, count, body) = Self::frame(&mut Reader::new(payload, "notify"))?;
        let arguments = Arguments::read(&mut Reader::new(body, "notify"), count.into())?;
        Self::read(code, &arguments.lenient())?.ok_or(DecodeError::Invalid("notify type"))
    }

    /// Reads every notify of a NOTIFY packet, list or not. An unknown one does not hide the rest.
    pub fn decode_list(mut payload: &[u8]) -> impl Iterator<Item = Result<Self, DecodeError>> {
        std::iter::from_fn(move || {
            let notify = (!payload.is_empty()).then(|| Self::decode(payload))?;
            let mut reader = Reader::new(payload, "notify");
            payload = Self::frame(&mut reader).map_or(&[], |_| reader.rest());
            Some(notify)
        })
    }

    fn frame<'a>(reader: &mut Reader<'a>) -> Result<(u16, u8, &'a [u8]), DecodeError> {
        let (code, len, count) = (reader.u16()?, reader.u16()?, reader.u8()?);
        let len = usize::from(len).checked_sub(Self::HEADER_LEN);
        let body = reader.take(len.ok_or(DecodeError::Invalid("notify length"))?)?;
        Ok((code, count, body))
    }
}

/// What a watched client did.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum WatchEvent {
    /// It left the network.
    Signoff = 4,
    /// It changed its nickname.
    NickChange = 6,
    /// Its server left the network.
    ServerSignoff = 11,
    /// It was removed from the network.
    Killed = 13,
    /// It changed its modes, detached or resumed.
    ModeChange = 14,
}

impl Argument for WatchEvent {
    const WHAT: &'static str = "watch event";

    fn decode(bytes: &[u8]) -> Result<Self, DecodeError> {
        use WatchEvent::{Killed, ModeChange, NickChange, ServerSignoff, Signoff};
        let code = Reader::new(bytes, Self::WHAT).u16()?;
        [Signoff, NickChange, ServerSignoff, Killed, ModeChange]
            .into_iter()
            .find(|&event| event as u16 == code)
            .ok_or(DecodeError::Invalid(Self::WHAT))
    }

    fn encode(&self, out: &mut Vec<u8>) -> Result<(), TooLong> {
        out.put_u16(*self as u16);
        Ok(())
    }
}
