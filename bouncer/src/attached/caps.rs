//! The `CAP` command, before and after login.

use irc::numeric::ERR_INVALIDCAPCMD;
use irc::{Caps, Message};

use super::Origin;
use crate::labels::Labels;
use crate::voice::from_server;

/// The limits of a multi-line message.
pub(crate) const MULTILINE_BYTES: usize = 32_768;
pub(crate) const MULTILINE_LINES: usize = 400;
/// The room for names in one line, after the longest `irc.name` and nick.
const ROOM: usize = 300;
/// The room for names and the nick.
const OLD_ROOM: usize = 436;

/// What one connection is offered, and what it has taken.
#[derive(Debug, Default)]
pub(crate) struct Negotiator {
    pub(crate) enabled: Caps,
    /// The keys of `draft/metadata-2` that it follows.
    pub(crate) labels: Labels,
    /// `CAP LS 302` was sent, so values and continued lines are understood.
    modern: bool,
    certificate: bool,
    sts: Option<Box<str>>,
}

impl Negotiator {
    /// A policy holds for a host name, so a secure client gets one only if it has `named` ours.
    pub(crate) fn new(config: &config::Config, origin: &Origin, named: bool) -> Self {
        let sts = config.tls.sts.and_then(|duration| match origin.secure {
            true => named.then(|| format!("duration={}", duration.as_secs())),
            false => Some(format!("port={}", config.irc.listen_tls.first()?.port())),
        });
        Self {
            certificate: origin.certificate.is_some(),
            sts: sts.map(Into::into),
            ..Self::default()
        }
    }

    /// Carries out one `CAP` command, and gives the replies.
    pub(crate) fn answer(&mut self, message: &Message, nick: &str) -> Vec<Message> {
        let verb = message.get(0).unwrap_or_default().to_ascii_uppercase();
        let argument = message.params.get(1..).unwrap_or_default().join(" ");
        match verb.as_str() {
            "LS" => {
                // The answer suits the version that this line names, even after a higher one.
                let modern = argument.parse().is_ok_and(|version: u32| version >= 302);
                if modern {
                    self.modern = true;
                    self.enabled |= Caps::CAP_NOTIFY;
                }
                let offered = Caps::all()
                    .cap_names()
                    .filter_map(|(cap, name)| self.offer(cap, name, modern));
                list(nick, "LS", modern, offered)
            }
            "LIST" => list(
                nick,
                "LIST",
                self.modern,
                self.enabled.cap_names().map(|(_, name)| name.into()),
            ),
            "REQ" => {
                let verdict = if self.request(&argument).is_some() {
                    "ACK"
                } else {
                    "NAK"
                };
                vec![from_server("CAP").params([nick, verdict]).text(argument)]
            }
            "END" => Vec::new(),
            _ => vec![
                from_server(ERR_INVALIDCAPCMD)
                    .params([nick, &verb])
                    .text("Invalid CAP command"),
            ],
        }
    }

    fn offer(&self, cap: Caps, name: &str, modern: bool) -> Option<String> {
        let value = match cap {
            Caps::STS => self.sts.as_deref().filter(|_| modern)?.to_owned(),
            Caps::SASL if modern => mechanisms(self.certificate).to_owned(),
            Caps::MULTILINE if modern => {
                format!("max-bytes={MULTILINE_BYTES},max-lines={MULTILINE_LINES}")
            }
            Caps::METADATA if modern => "before-connect,max-keys=0,max-value-bytes=1".to_owned(),
            _ => return Some(name.to_owned()),
        };
        Some(format!("{name}={value}"))
    }

    /// A request is granted whole or not at all.
    fn request(&mut self, names: &str) -> Option<()> {
        let mut wanted = self.enabled;
        for word in names.split_ascii_whitespace() {
            let (name, on) = word
                .strip_prefix('-')
                .map_or((word, true), |name| (name, false));
            wanted.set(
                Caps::from_cap_name(name).filter(|cap| *cap != Caps::STS)?,
                on,
            );
        }
        (!self.modern || wanted.contains(Caps::CAP_NOTIFY)).then(|| self.enabled = wanted)
    }
}

/// The SASL mechanisms for a connection with or without a client certificate.
pub(crate) fn mechanisms(has_certificate: bool) -> &'static str {
    match has_certificate {
        true => "PLAIN,EXTERNAL",
        false => "PLAIN",
    }
}

/// An old client takes only the first line, which then holds all that fits.
fn list(nick: &str, verb: &str, modern: bool, names: impl Iterator<Item = String>) -> Vec<Message> {
    let room = if modern {
        ROOM
    } else {
        OLD_ROOM.saturating_sub(nick.len())
    };
    let (mut replies, mut line) = (Vec::new(), String::new());
    let start = || from_server("CAP").params([nick, verb]);
    for name in names {
        if line.len() + name.len() >= room {
            if !modern {
                break;
            }
            replies.push(start().param("*").text(line.trim_end()));
            line.clear();
        }
        line.extend([name.as_str(), " "]);
    }
    replies.push(start().text(line.trim_end()));
    replies
}

#[cfg(test)]
mod tests {
    use super::*;

    fn ask(negotiator: &mut Negotiator, line: &str) -> Vec<String> {
        let replies = negotiator.answer(&Message::parse(line).unwrap(), "*");
        replies
            .iter()
            .map(|reply| reply.params[1..].join(" "))
            .collect()
    }

    #[test]
    fn only_version_302_gets_values_and_continued_lines() {
        let mut negotiator = Negotiator {
            sts: Some("port=1".into()),
            ..Default::default()
        };
        let old = ask(&mut negotiator, "CAP LS");
        assert!(old.len() == 1 && !old[0].contains('=') && old[0].contains("znc.in/playback"));
        let new = ask(&mut negotiator, "cap ls 302");
        assert!(new[0].starts_with("LS * ") && !new.last().unwrap().starts_with("LS * "));
        assert!(new.concat().contains(" sasl=PLAIN ") && new.concat().contains(" sts=port=1 "));
        assert_eq!(ask(&mut negotiator, "CAP LS"), old);
        assert_eq!(ask(&mut negotiator, "CAP LIST"), ["LIST cap-notify"]);
    }

    #[test]
    fn a_request_with_one_unknown_name_changes_nothing() {
        let mut negotiator = Negotiator::default();
        assert_eq!(
            ask(&mut negotiator, "CAP REQ :batch sasl"),
            ["ACK batch sasl"]
        );
        assert_eq!(
            ask(&mut negotiator, "CAP REQ :-batch nope"),
            ["NAK -batch nope"]
        );
        assert_eq!(ask(&mut negotiator, "CAP REQ sts"), ["NAK sts"]);
        assert_eq!(ask(&mut negotiator, "CAP REQ -sasl"), ["ACK -sasl"]);
        assert_eq!(negotiator.enabled, Caps::BATCH);
    }
}
