//! Short ways to write the commands that have many arguments.

use silc::auth::AuthPayload;
use silc::payload::KeyChange;
use silc::{
    ChannelId, ChannelModes, Cipher, Command, Hmac, ListChange, ListEntry, MemberModes, PublicKey,
    Secret,
};

use crate::world::User;

#[derive(Default, Clone)]
pub(crate) struct Proof {
    pub(crate) passphrase: Option<Secret>,
    pub(crate) founder: Option<AuthPayload>,
    pub(crate) key: Option<AuthPayload>,
}

pub(crate) fn join(user: User, name: &str) -> Command {
    join_with(user, name, Proof::default())
}

pub(crate) fn join_with(user: User, name: &str, proof: Proof) -> Command {
    Command::Join {
        name: name.parse().unwrap(),
        client: user.id,
        passphrase: proof.passphrase,
        cipher: None,
        hmac: None,
        founder_auth: proof.founder,
        channel_auth: proof.key,
    }
}

#[derive(Default, Clone)]
pub(crate) struct Arguments {
    pub(crate) limit: Option<u32>,
    pub(crate) passphrase: Option<Secret>,
    pub(crate) cipher: Option<Cipher>,
    pub(crate) hmac: Option<Hmac>,
    pub(crate) founder_auth: Option<AuthPayload>,
    pub(crate) founder_key: Option<PublicKey>,
    pub(crate) key_changes: Option<Vec<KeyChange>>,
}

pub(crate) fn cmode(channel: ChannelId, modes: ChannelModes) -> Command {
    cmode_with(channel, Some(modes), Arguments::default())
}

pub(crate) fn cmode_with(
    channel: ChannelId,
    modes: Option<ChannelModes>,
    arguments: Arguments,
) -> Command {
    let Arguments {
        limit,
        passphrase,
        cipher,
        hmac,
        founder_auth,
        founder_key,
        key_changes,
    } = arguments;
    Command::ChannelMode {
        channel,
        modes,
        limit,
        passphrase,
        cipher,
        hmac,
        founder_auth,
        founder_key,
        key_changes,
    }
}

/// Sets `FOUNDER_AUTH` and these modes.
pub(crate) fn found(
    channel: ChannelId,
    user: User,
    modes: ChannelModes,
    arguments: Arguments,
) -> Command {
    let arguments = Arguments {
        founder_auth: Some(user.sign(user)),
        ..arguments
    };
    cmode_with(channel, Some(modes | ChannelModes::FOUNDER_AUTH), arguments)
}

pub(crate) fn cumode(channel: ChannelId, user: User, modes: MemberModes) -> Command {
    Command::MemberMode {
        channel,
        modes,
        client: user.id,
        founder_auth: None,
    }
}

pub(crate) fn kick(channel: ChannelId, user: User) -> Command {
    Command::Kick {
        channel,
        client: user.id,
        comment: None,
    }
}

pub(crate) fn ban(channel: ChannelId, entry: ListEntry) -> Command {
    Command::Ban {
        channel,
        change: Some(ListChange::Add(vec![entry])),
    }
}

pub(crate) fn invite(channel: ChannelId, user: User) -> Command {
    Command::Invite {
        channel,
        client: Some(user.id),
        change: None,
    }
}

pub(crate) fn topic(channel: ChannelId, text: &str) -> Command {
    Command::Topic {
        channel,
        topic: Some(text.into()),
    }
}

pub(crate) fn whois(user: User, attributes: Option<Vec<u8>>) -> Command {
    Command::Whois {
        nickname: None,
        count: None,
        attributes,
        clients: vec![user.id],
    }
}

pub(crate) fn watch(user: User, nick: &str) -> Command {
    Command::Watch {
        client: user.id,
        add: nick.parse().ok(),
        remove: None,
        key_changes: None,
    }
}

pub(crate) fn mask(text: &str) -> ListEntry {
    ListEntry::Mask(text.into())
}
