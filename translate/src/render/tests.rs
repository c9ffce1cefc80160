use irc::Message;
use proptest::prelude::*;

use super::*;

const LIVE: Stamp = Stamp {
    seq: 26,
    batch: None,
    label: None,
    replay: false,
};
const REPLAY: Stamp = Stamp {
    replay: true,
    ..LIVE
};

fn said(target: &str, text: &str) -> Record {
    Record::new(1000, Kind::Privmsg, "bob!u@h", target).text(text)
}

fn shown(record: &Record, stamp: Stamp, caps: Caps) -> Vec<String> {
    let mut out = Vec::new();
    render(record, &stamp, &Viewer { caps, nick: "me" }, &mut out);
    String::from_utf8(out)
        .unwrap()
        .split_terminator("\r\n")
        .map(str::to_owned)
        .collect()
}

#[test]
fn a_one_word_message_has_its_colon_live_and_replayed() {
    let record = said("#c", "hi");
    assert_eq!(
        shown(&record, LIVE, Caps::empty()),
        [":bob!u@h PRIVMSG #c :hi"]
    );
    assert_eq!(
        shown(&record, REPLAY, Caps::empty()),
        [":bob!u@h PRIVMSG #c :[00:00:01] hi"]
    );
    for stamp in [LIVE, REPLAY] {
        assert_eq!(
            shown(&record, stamp, Caps::SERVER_TIME | Caps::MESSAGE_TAGS),
            ["@time=1970-01-01T00:00:01.000Z;msgid=1a-3e8 :bob!u@h PRIVMSG #c :hi"]
        );
    }
}

#[test]
fn line_breaks_never_start_a_command() {
    let record = said("bob", "a\r\n\nPING :x");
    assert_eq!(
        shown(&record, LIVE, Caps::empty()),
        [":bob!u@h PRIVMSG me :a", ":bob!u@h PRIVMSG me :PING :x"]
    );
    let topic = Record {
        kind: Kind::Topic,
        ..said("#c", "a\nPING :x")
    };
    assert_eq!(
        shown(&topic, LIVE, Caps::empty()),
        [":bob!u@h TOPIC #c :a PING :x"]
    );
}

#[test]
fn a_message_of_countless_lines_stays_near_its_size() {
    let texts = |count| {
        let lines = shown(
            &said("#c", &vec!["a"; count].join("\r\n")),
            LIVE,
            Caps::empty(),
        );
        let text = |line: &String| line[":bob!u@h PRIVMSG #c :".len()..].to_owned();
        lines.iter().map(text).collect::<Vec<_>>()
    };
    assert_eq!(texts(MAX_LINES), ["a"; MAX_LINES]);
    let joined = texts(20_000);
    assert!(joined.len() < 200);
    assert_eq!(joined.concat(), vec!["a"; 20_000].join("␤"));
}

#[test]
fn no_line_becomes_a_ctcp_request() {
    let lines = shown(&said("#c", "a\n\x01VERSION\x01"), LIVE, Caps::empty());
    assert_eq!(lines[1], ":bob!u@h PRIVMSG #c :␁VERSION␁");
}

#[test]
fn a_multiline_batch_nests_and_keeps_blank_lines() {
    let stamp = Stamp {
        batch: Some("h"),
        ..LIVE
    };
    assert_eq!(
        shown(
            &said("#c", "a\n\nb"),
            stamp,
            Caps::MULTILINE | Caps::BATCH | Caps::MESSAGE_TAGS
        ),
        [
            "@batch=h;msgid=1a-3e8 :bob!u@h BATCH +1a-3e8 draft/multiline #c",
            "@batch=1a-3e8 :bob!u@h PRIVMSG #c :a",
            "@batch=1a-3e8 :bob!u@h PRIVMSG #c :",
            "@batch=1a-3e8 :bob!u@h PRIVMSG #c :b",
            "@batch=h BATCH -1a-3e8",
        ]
    );
}

#[test]
fn a_label_appears_once() {
    let stamp = Stamp {
        label: Some("L"),
        ..LIVE
    };
    let lines = shown(&said("#c", "a\nb"), stamp, Caps::BATCH);
    assert_eq!(lines[0], "@label=L BATCH +1a-3e8 labeled-response");
    assert_eq!(lines[1], "@batch=1a-3e8 :bob!u@h PRIVMSG #c :a");
    assert_eq!(lines.len(), 4);
}

#[test]
fn our_private_message_lands_in_the_peers_window() {
    let record = Record::new(0, Kind::Privmsg, "me!u@h", "bob")
        .text("x")
        .flags(Flags::OWN);
    assert_eq!(
        shown(&record, LIVE, Caps::SELF_MESSAGE),
        [":me!u@h PRIVMSG bob :x"]
    );
    assert_eq!(
        shown(&record, LIVE, Caps::empty()),
        [":bob!unknown@unknown PRIVMSG me :<me> x"]
    );
}

#[test]
fn every_line_carries_the_verdicts() {
    let record = said("#c", "a\n[verified] b").flags(Flags::SIGNATURE_BAD | Flags::KEY_MISSING);
    assert_eq!(
        shown(&record, LIVE, Caps::MESSAGE_TAGS)[1],
        "@silcbnc/signature=bad;silcbnc/key=missing :bob!u@h PRIVMSG #c \
         :[BAD SIGNATURE] [NO KEY] [verified] b"
    );
}

#[test]
fn events_are_replayed_only_to_devices_that_asked() {
    let join = Record {
        kind: Kind::Join,
        ..said("#c", "Bob")
    };
    assert!(shown(&join, REPLAY, Caps::empty()).is_empty());
    let caps = Caps::EVENT_PLAYBACK | Caps::EXTENDED_JOIN;
    assert_eq!(shown(&join, REPLAY, caps), [":bob!u@h JOIN #c * :Bob"]);
    let invite = Record::new(0, Kind::Invite, "bob!u@h", "bob").subject("#c");
    assert_eq!(
        shown(&invite, LIVE, Caps::empty()),
        [":bob!u@h INVITE me #c"]
    );
    assert_eq!(
        shown(&invite, REPLAY, Caps::empty()),
        [":bob!u@h NOTICE me :[00:00:00] invited you to #c"]
    );
}

proptest! {
    #[test]
    fn long_text_is_split_with_nothing_lost(text in "[aé€😀 ]{1,700}", caps: u32, action: bool) {
        let kind = if action { Kind::Action } else { Kind::Privmsg };
        let mut joined = String::new();
        for line in shown(&Record { kind, ..said("#c", &text) }, LIVE, Caps::from_bits_truncate(caps)) {
            let message = Message::parse(&line).unwrap();
            if message.command == "PRIVMSG" {
                joined += message.params[1].trim_start_matches("\x01ACTION ").trim_end_matches('\x01');
                prop_assert_eq!(line.ends_with('\x01'), action);
            }
        }
        prop_assert_eq!(joined, text);
    }
}

fn recalled(present: &Present, record: &Record) -> String {
    let (mut out, caps) = (Vec::new(), Caps::empty());
    present.render(record, &REPLAY, &Viewer { caps, nick: "me" }, &mut out);
    String::from_utf8(out).unwrap().trim_end().to_owned()
}

#[test]
fn line_of_another_day_names_its_day() {
    let record = said("#c", "hi");
    let lines = [DAY_MS - 1, DAY_MS].map(|now| recalled(&Present::at(now), &record));
    assert!(lines[0].ends_with(" :[00:00:01] hi"));
    assert!(lines[1].ends_with(" :[1970-01-01 00:00:01] hi"));
}

#[test]
fn partners_change_of_nick_is_replayed_unless_it_would_rename_a_member() {
    let renamed = |targets| Record::new(0, Kind::Nick, "gus!u@h", targets).subject("gustav");
    let listing = |nick: &str| Present::at(0).listing([nick.into()].into());
    let record = renamed("#c gus gustav");
    assert_eq!(
        recalled(&listing("gustav"), &record),
        ":gus!u@h NICK :gustav"
    );
    assert_eq!(
        recalled(&listing("gus"), &record),
        ":gus!u@h NOTICE me :[00:00:00] is now known as gustav"
    );
    assert_eq!(recalled(&listing("gustav"), &renamed("#c")), "");
    assert_eq!(recalled(&Present::at(0), &record), "");
}

#[test]
fn blank_line_beside_one_line_of_text_is_kept_in_a_batch() {
    for (text, expected) in [("\nhi", ["", "hi"]), ("hi\n", ["hi", ""])] {
        let lines = shown(&said("#c", text), LIVE, Caps::MULTILINE | Caps::BATCH);
        let texts = lines.iter().filter_map(|it| it.split_once("PRIVMSG #c :"));
        assert_eq!(texts.map(|it| it.1).collect::<Vec<_>>(), expected);
        assert_eq!(shown(&said("#c", text), LIVE, Caps::empty()).len(), 1);
    }
}

#[test]
fn own_private_line_comes_from_the_partners_whole_address() {
    let record = Record::new(0, Kind::Privmsg, "me!m@h", "bob").subject("!u@h");
    assert_eq!(
        shown(&record.text("hi").flags(Flags::OWN), LIVE, Caps::empty()),
        [":bob!u@h PRIVMSG me :<me> hi"]
    );
}
