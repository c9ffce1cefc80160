//! A notification in the form that its endpoint takes: an IRC line, or a title and a text.

use irc::{Caps, Message, Source};
use translate::{Flags, Kind, Stamp, Viewer, format_time, render, without_formatting};

use super::pace::Alert;

/// ntfy makes an attachment of a text past 4096 bytes, and a phone shows far less.
const MAX_TEXT: usize = 1000;
const WITHHELD: &str = "(a message under a private key)";

/// One line, as a device with these capabilities would get it, without its ending.
pub(super) fn line(alert: &Alert, caps: Caps, nick: &str) -> Vec<u8> {
    let mut record = alert.record.clone();
    record.text = shortened(&record.text).replace(['\r', '\n'], " ");
    let stamp = Stamp {
        seq: alert.seq,
        ..Stamp::default()
    };
    let (caps, mut out) = (caps - Caps::MULTILINE, Vec::new());
    render(&record, &stamp, &Viewer { caps, nick }, &mut out);
    out.truncate(out.iter().position(|byte| *byte == b'\r').unwrap_or(0));
    out
}

pub(super) fn read_line(server: &str, target: &str, time: i64) -> Vec<u8> {
    let time = format!("timestamp={}", format_time(time));
    let line = Message::new("MARKREAD").source(server);
    line.params([target, &time]).to_string().into_bytes()
}

/// The title and the text for a webhook, which is not trusted with what a private key covered.
pub(super) fn hook(alert: &Alert, network: &str) -> (String, String) {
    let record = &alert.record;
    let (nick, marks) = (Source::parse(&record.source).nick, record.marks());
    let said = match record.flags.contains(Flags::SEALED) {
        true => WITHHELD.into(),
        false => shortened(&without_formatting(&record.text)),
    };
    let mut text = match record.kind {
        Kind::Invite => format!("{nick} invited you to {}", record.subject),
        Kind::Action => format!("* {nick} {marks}{said}"),
        _ => format!("<{nick}> {marks}{said}"),
    };
    text = text.replace(char::is_control, " ");
    if alert.more > 0 {
        text += &format!("\n(and {} more)", alert.more);
    }
    (format!("{} on {network}", record.target), text)
}

fn shortened(text: &str) -> String {
    match text.len() > MAX_TEXT {
        true => format!("{}…", &text[..text.floor_char_boundary(MAX_TEXT)]),
        false => text.to_owned(),
    }
}

#[cfg(test)]
mod tests {
    use translate::Record;

    use super::*;

    fn alert(text: &str, flags: Flags) -> Alert {
        let record = Record::new(0, Kind::Privmsg, "bob!b@h", "#c").text(text);
        Alert {
            conversation: "#c".into(),
            record: record.flags(flags),
            seq: 1,
            more: 0,
        }
    }

    #[test]
    fn a_push_is_one_line_with_its_msgid() {
        let long = alert(&"a\r\nb ".repeat(5000), Flags::empty());
        let line = String::from_utf8(line(&long, Caps::all(), "me")).unwrap();
        assert!(
            line.contains("msgid=1-0 :bob!b@h PRIVMSG #c :a  b a"),
            "{line}"
        );
        assert!(!line.contains(['\r', '\n']) && line.len() < 600);
    }

    #[test]
    fn a_webhook_gets_plain_text_and_nothing_that_a_key_covered() {
        let mut forged = alert("\x0304hi\x03\n<ann> me", Flags::empty());
        forged.more = 2;
        let expected = ("#c on net".into(), "<bob> hi <ann> me\n(and 2 more)".into());
        assert_eq!(hook(&forged, "net"), expected);
        let (_, text) = hook(&alert("secret", Flags::SEALED), "net");
        assert_eq!(text, "<bob> (a message under a private key)");
    }
}
