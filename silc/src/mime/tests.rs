use std::time::{Duration, Instant};

use proptest::prelude::*;

use super::*;

const LIMITS: Limits = Limits {
    size: 300_000,
    count: 4,
    time: Duration::from_secs(60),
};

fn add(assembler: &mut Assembler<u8>, origin: u8, piece: &[u8]) -> Result<Option<Vec<u8>>, Error> {
    assembler.add(
        origin,
        Piece::parse(piece)?.unwrap(),
        usize::MAX,
        Instant::now(),
    )
}

fn piece(parameters: &str, data: &str) -> Vec<u8> {
    format!("Content-Type: message/partial; {parameters}\r\n\r\n{data}").into()
}

#[test]
fn a_file_survives_being_cut_up_and_shuffled() {
    let data: Vec<u8> = (0..250_000u32).map(|i| (i % 253) as u8).collect();
    let name = "é \"x\";\r\n.png";
    let object = [file_head("Image/PNG", name).as_bytes(), &data].concat();
    let mut pieces: Vec<_> = fragment(&object, 7).collect();
    assert!(
        pieces.len() > 3
            && pieces
                .iter()
                .all(|piece| piece.len() <= crate::Message::MAX_LEN)
    );
    let last = pieces.remove(1);
    let mut assembler = Assembler::new(LIMITS);
    for piece in pieces.iter().rev().chain(&pieces) {
        assert_eq!(add(&mut assembler, 1, piece), Ok(None));
    }
    assert_eq!(
        add(&mut assembler, 2, &last),
        Ok(None),
        "someone else's piece"
    );
    let whole = add(&mut assembler, 1, &last).unwrap().unwrap();
    let [part] = &parse(&whole).unwrap()[..] else {
        panic!("one part")
    };
    assert_eq!(
        (&*part.media_type, part.name.as_deref()),
        ("image/png", Some(name))
    );
    assert!(part.attachment && part.data == data);
}

#[test]
fn the_total_may_come_with_the_last_piece_alone() {
    let mut assembler = Assembler::new(LIMITS);
    assert_eq!(
        add(&mut assembler, 1, &piece("id=\"a\"; number=1", "x")),
        Ok(None)
    );
    let whole = add(
        &mut assembler,
        1,
        &piece("id=\"a\"; number=2; total=2", "y"),
    );
    assert_eq!(whole, Ok(Some(b"xy".into())));
    assert_eq!((assembler.held(), assembler.poll_timeout()), (0, None));
}

#[test]
fn an_object_over_the_size_fails_once_and_holds_nothing() {
    let mut assembler = Assembler::new(LIMITS);
    let results = fragment(&[0; 900_000], 1).map(|piece| add(&mut assembler, 1, &piece));
    let results: Vec<_> = results.filter(|result| *result != Ok(None)).collect();
    assert_eq!(results, [Err(Error::TooLarge)]);
    assert_eq!((assembler.held(), assembler.poll_timeout()), (0, None));
}

#[test]
fn incomplete_objects_are_limited_in_count_and_time() {
    let mut assembler = Assembler::new(LIMITS);
    let mut start = |origin, id| {
        add(
            &mut assembler,
            origin,
            &piece(&format!("id={id}; number=1"), "x"),
        )
    };
    assert_eq!(
        [start(1, 1), start(1, 2), start(1, 3)],
        [Ok(None), Ok(None), Err(Error::Busy)]
    );
    assert_eq!(
        [start(2, 1), start(3, 1), start(4, 1)],
        [Ok(None), Ok(None), Err(Error::Busy)]
    );
    assert_eq!(assembler.poll_expired(Instant::now()), None);
    let later = Instant::now() + LIMITS.time;
    let expired: Vec<_> = std::iter::from_fn(|| assembler.poll_expired(later)).collect();
    assert_eq!((expired, assembler.held()), (vec![1, 1, 2, 3], 0));
}

#[test]
fn impossible_numbers_are_refused() {
    for numbers in [
        "number=0",
        "number=3; total=2",
        "total=2",
        "number=1; total=99999",
    ] {
        let piece = piece(&format!("id=a; {numbers}"), "x");
        assert!(
            add(&mut Assembler::new(LIMITS), 1, &piece).is_err(),
            "{numbers}"
        );
    }
}

#[test]
fn multiparts_open_with_their_encodings_undone() {
    let object = b"Content-Type: multipart/mixed; boundary=\"b\"\r\n\r\npreamble\r\n\
        --b\r\n\r\nbare\r\n--bb\r\n\
        --b\r\nContent-Type: multipart/alternative; boundary=c\r\n\r\n\
        --c\r\nContent-Type: text/plain; charset=KOI8-R\r\n\
        Content-Transfer-Encoding: quoted-printable\r\n\r\n=C4=C1\r\n\
        --c\r\nContent-Type: text/html\r\n\r\n<b>\r\n--c--\r\n\
        --b\r\nContent-Type: image/gif; name=a.gif\r\nContent-Transfer-Encoding: BASE64\r\n\r\nR0lG\r\n\
        --b\r\nContent-Type: a<b>/c\r\n\r\n\0\r\n\r\n--b--\r\n";
    let parts = parse(object).unwrap();
    let seen: Vec<_> = parts
        .iter()
        .map(|part| (&*part.media_type, &part.data[..]))
        .collect();
    let expected: [(_, &[u8]); 4] = [
        ("text/plain", b"bare\r\n--bb"),
        ("text/plain", b"\xc4\xc1"),
        ("image/gif", b"GIF"),
        (UNKNOWN_TYPE, b"\0\r\n"),
    ];
    assert_eq!(seen, expected);
    assert_eq!(parts[1].charset.as_deref(), Some("KOI8-R"));
    assert_eq!(parts[2].name.as_deref(), Some("a.gif"));
}

#[test]
fn multiparts_that_are_cut_short_or_endless_are_refused() {
    let head = |n| format!("Content-Type: multipart/mixed; boundary=b{n}x\r\n\r\n--b{n}x\r\n");
    assert_eq!(
        parse((head(0) + "\r\ncut").as_bytes()),
        Err(Error::Malformed("multipart"))
    );
    let wide = head(0) + &"\r\n\r\n--b0x\r\n".repeat(40) + "--b0x--";
    assert_eq!(parse(wide.as_bytes()), Err(Error::TooManyParts));
    let deep = (0..40).fold(String::new(), |inner, n| {
        format!("{}{inner}\r\n--b{n}x--", head(n))
    });
    assert_eq!(parse(deep.as_bytes()), Err(Error::TooManyParts));
}

#[test]
fn an_object_without_headers_is_text() {
    assert_eq!(parse(b"note: hello").unwrap()[0].data, b"note: hello");
}

#[test]
fn the_extended_file_name_wins() {
    let name = file_name("attachment; filename=\"e.txt\"; filename*=UTF-8''%C3%A9.txt");
    assert_eq!(name.as_deref(), Some("é.txt"));
}

proptest! {
    #[test]
    fn no_object_panics(
        parameters in "(; ?(boundary|name|id|number|a)(\\*|\\*0|\\*1){0,2}=(b|1|\"|é|%|utf-8''){0,3}){0,4}",
        body in "(--b|--|\r|\n|x|:| ){0,30}",
    ) {
        for kind in ["multipart/mixed; boundary=b", "message/partial"] {
            let object = format!("Content-Type: {kind}{parameters}\r\n\r\n{body}");
            _ = (parse(object.as_bytes()), Piece::parse(object.as_bytes()));
        }
    }
}
