//! MIME objects, and their reassembly from pieces.

#![no_main]

use std::time::{Duration, Instant};

use silc::mime::{self, Assembler, Limits, Piece};
use silcbnc_fuzz::{Source, spell};

const LIMITS: Limits = Limits {
    size: 300,
    count: 4,
    time: Duration::from_secs(5),
};
const WORDS: [&str; 24] = [
    "\r\n",
    "\r\n\r\n",
    "Content-Type: ",
    "Content-Type: message/partial; id=a; number=",
    "Content-Type: multipart/mixed; boundary=b\r\n\r\n",
    "multipart/alternative",
    "text/plain",
    "\r\n--b\r\n",
    "\r\n--b--\r\n",
    "; boundary=",
    "; total=",
    "; id=",
    "; charset=",
    "; name*0*=",
    "Content-Transfer-Encoding: base64",
    "Content-Transfer-Encoding: quoted-printable",
    "Content-Disposition: attachment",
    "; filename=",
    "; filename*=utf-8''",
    "=?utf-8?b?",
    "?=",
    "4294967295",
    "é",
    "2\r\n\r\n",
];

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let it = &mut Source::new(bytes);
    let (mut assembler, mut now) = (Assembler::new(LIMITS), Instant::now());
    while !it.is_empty() {
        let message = spell(it.chunk(), &WORDS);
        let text = String::from_utf8_lossy(&message);
        _ = (
            mime::parse(&message),
            mime::media_type(&text),
            mime::file_name(&text),
        );
        let spare = [usize::MAX, LIMITS.size / 2][it.below(2)];
        if let Ok(Some(piece)) = Piece::parse(&message)
            && let Ok(Some(object)) = assembler.add(it.below(3), piece, spare, now)
        {
            assert!(object.len() <= LIMITS.size);
            _ = mime::parse(&object);
        }
        assert!(assembler.held() <= 2 * LIMITS.size);
        now += Duration::from_secs(it.below(4) as u64);
        while assembler.poll_expired(now).is_some() {}
    }
});
