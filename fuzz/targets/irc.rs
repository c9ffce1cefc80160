//! IRC lines, tags, masks, DCC offers, names and timestamps.

#![no_main]

use irc::{DccSend, LineBuffer, Message, Source, mask};
use silcbnc_fuzz::{spell, well_formed};

/// As ISUPPORT announces it.
const CHANNELLEN: usize = 257;

const WORDS: [&str; 20] = [
    "\r\n",
    "PRIVMSG ",
    "@time=",
    "\\s",
    " :",
    "n!u@h",
    "\x01DCC SEND ",
    "2130706433 ",
    "::1 ",
    "18446744073709551615 ",
    "2026-01-31T23:59:59.999Z",
    "é",
    "€",
    "😀",
    "ß",
    "ﷺ",
    "\u{200b}",
    "%20",
    "##",
    "                                                                ",
];

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let Some((&size, bytes)) = bytes.split_first() else {
        return;
    };
    let bytes = spell(bytes, &WORDS);
    let whole = lines(&bytes, usize::MAX);
    assert_eq!(whole, lines(&bytes, usize::from(size) + 1));
    for line in whole.into_iter().flatten() {
        let text = translate::Charset::default().decode(&line);
        check_text(&text, usize::from(size));
        if let Ok(message) = Message::parse(&text) {
            let mut written = Vec::new();
            message.write(&mut written);
            assert_eq!(well_formed(&written).len(), 1);
            message
                .params
                .iter()
                .take(3)
                .for_each(|it| check_text(it, usize::from(size)));
        }
    }
});

fn lines(bytes: &[u8], size: usize) -> Vec<Option<Vec<u8>>> {
    let (mut buffer, mut lines) = (LineBuffer::new(), Vec::new());
    for chunk in bytes.chunks(size) {
        buffer.push(chunk);
        while let Some(line) = buffer.next_line() {
            lines.push(line.ok().map(<[u8]>::to_vec));
        }
    }
    lines
}

fn check_text(text: &str, room: usize) {
    Source::parse(text);
    mask::matches(&mask::complete(text), text);
    if let Some(offer) = DccSend::parse(text) {
        let again = DccSend::parse(&offer.to_string()).unwrap();
        assert_eq!((again.size, again.token), (offer.size, offer.token));
    }
    if let Some(time) = translate::parse_time(text) {
        translate::format_time(time);
    }
    translate::parse_msgid(text);
    translate::lines(text, room).count();
    translate::fold(text);
    translate::channel_to_silc(text);
    translate::nick_to_silc(text);
    assert!(!translate::nick_to_irc(text).contains([' ', '!', '@', ',', '\r', '\n', '\0']));
    if let Ok(name) = silc::ChannelName::new(text) {
        let shown = translate::channel_to_irc(name.as_str());
        let fits = shown.len() <= CHANNELLEN;
        assert_eq!(translate::channel_to_silc(&shown), fits.then_some(name));
    }
}
