//! The limits and times that are not configured. `docs/limits.md` lists them.

use std::time::Duration;

/// JOIN and USERS list the members in one packet, at 24 bytes each.
pub(super) const MEMBERS: usize = 2500;
pub(super) const CHANNELS_PER_CLIENT: usize = 512;
/// Channels that stay without members, by a founder's key or an access list.
pub(super) const FOUNDED_PER_KEY: usize = 100;
pub(super) const SERVER_MEMBERS: usize = 10_000;
pub(super) const SERVER_BANS: usize = 1000;
pub(super) const LONGEST_BAN: Duration = Duration::from_secs(3653 * 86_400);
/// Of the keys that were turned away, so many are kept for the operator to see.
pub(super) const REFUSED: usize = 100;
pub(super) const REFUSED_PER_ADDRESS: usize = 10;
/// Of each of a channel's lists: bans, invitations, access and public keys.
pub(super) const LIST_ENTRIES: usize = 128;
pub(super) const LIST_BYTES: usize = 32 << 10;
pub(super) const MASK_LEN: usize = 384;
/// Twice what a key of 8192 bits takes.
pub(super) const KEY_LEN: usize = 2048;
pub(super) const TOPIC_LEN: usize = 1024;
pub(super) const PASSPHRASE_LEN: usize = 256;
/// Of real names, and of the reasons for QUIT, KICK and KILL.
pub(super) const COMMENT_LEN: usize = 512;
pub(super) const WATCHES: usize = 1024;
pub(super) const WHOWAS_ENTRIES: usize = 4096;
pub(super) const QUERIES_PER_CLIENT: usize = 64;
/// How many clients one WHOIS asks for their attributes.
pub(super) const ATTRIBUTE_TARGETS: usize = 8;
/// What a packet holds beside a header with a server's and a client's ID.
pub(super) const PAYLOAD_LEN: usize = 65_535 - 10 - 8 - 16;

/// How long a client may take over a step at which it asks its user something.
pub(crate) const PROMPT_TIME: Duration = Duration::from_secs(600);
pub(super) const ATTRIBUTE_TIME: Duration = Duration::from_secs(3);
pub(super) const CHANNEL_KEY_TIME: Duration = Duration::from_secs(3600);
/// How long after a restart a channel waits for the members that were connected.
pub(super) const RETURN_TIME: Duration = Duration::from_secs(900);
/// The same for a channel with a mode or a ban, while it lacks its founder or all members.
pub(super) const RESTRICTED_RETURN_TIME: Duration = Duration::from_secs(7 * 86_400);
pub(super) const HEARTBEAT: Duration = Duration::from_secs(120);

/// Every newcomer to a channel makes every member look it up, so lookups are cheap.
pub(super) const LOOKUP_COST: Duration = Duration::from_micros(500);
pub(super) const COMMAND_COST: Duration = Duration::from_millis(10);
/// Of a wrong passphrase or signature.
pub(super) const GUESS_COST: Duration = Duration::from_secs(2);

/// Cuts free text to [`COMMENT_LEN`]. Empty text counts as none.
pub(super) fn comment(text: Option<String>) -> Option<String> {
    let text = text.filter(|text| !text.is_empty())?;
    Some(text[..text.floor_char_boundary(COMMENT_LEN)].to_owned())
}
