use proptest::prelude::*;

use super::*;

/// Runs a transfer of `file`, announced as `size` bytes, whose sender gives at most `limit` bytes
/// at a time and answers each batch of requests backwards.
fn transfer(file: &[u8], size: u64, limit: usize) -> Result<(Vec<u8>, Sender), Error> {
    let mut sender = Sender::new("a.bin", size);
    let mut receiver = Receiver::default();
    let mut got = Vec::new();
    loop {
        let requests: Vec<_> = std::iter::from_fn(|| receiver.poll_transmit()).collect();
        if requests.is_empty() {
            return Ok((got, sender));
        }
        let answers: Vec<_> = requests.iter().map(|r| sender.handle(r).unwrap()).collect();
        for answer in answers.into_iter().rev() {
            receiver.handle(&match answer {
                Answer::Send(payload) => payload,
                Answer::Read(read) => {
                    let rest = &file[read.offset as usize..];
                    let len = read.len.min(limit).min(rest.len());
                    read.reply(&rest[..len])
                }
            })?;
            while let Some(progress) = receiver.poll_progress() {
                match progress {
                    Progress::File { name, size: told } => {
                        assert_eq!((&name[..], told), (&b"a.bin"[..], size));
                    }
                    Progress::Data(data) => got.extend(data),
                    Progress::Done => assert_eq!(got.len() as u64, size),
                }
            }
        }
    }
}

#[test]
fn files_arrive_whole_despite_short_and_reordered_replies() {
    for size in [0, 1, CHUNK as usize, 20 * CHUNK as usize + 7] {
        let file: Vec<u8> = (0..size).map(|i| (i % 251) as u8).collect();
        for limit in [usize::MAX, 10_000] {
            let (got, sender) = transfer(&file, size as u64, limit).unwrap();
            assert!(got == file, "{size} bytes, {limit} at a time");
            assert!(sender.served_all() && sender.is_closed());
        }
    }
}

#[test]
fn a_file_shorter_than_announced_fails() {
    assert_eq!(transfer(&[7; 10], 11, 100).unwrap_err(), Error::WrongSize);
}

#[test]
fn the_length_field_leaves_out_the_type() {
    let init = Receiver::default().poll_transmit().unwrap();
    assert_eq!(init, [1, 0, 0, 0, 4, 1, 0, 0, 0, 3]);
}

#[test]
fn only_the_offered_file_can_be_opened_and_only_to_read() {
    let mut sender = Sender::new("a.bin", 5);
    let mut status_of = |request: Writer| {
        let Answer::Send(reply) = sender.handle(&request.finish()).unwrap() else {
            panic!("data was served");
        };
        let (kind, _, mut reader) = open(&reply).unwrap();
        assert_eq!(kind, kind::STATUS);
        reader.u32().unwrap()
    };
    let request = |kind, subject: &str| Writer::new(kind, 1).bytes(subject.as_bytes());
    for path in ["b.bin", "../a.bin", "/tmp/a.bin", ".."] {
        for kind in [kind::OPEN, kind::OPENDIR, kind::STAT] {
            assert_eq!(
                status_of(request(kind, path).u32(1).u32(0)),
                status::NO_SUCH_FILE
            );
        }
    }
    assert_eq!(
        status_of(request(kind::OPEN, "a.bin").u32(3)),
        status::DENIED
    );
    assert_eq!(
        status_of(request(kind::READ, "x").u64(0).u32(5)),
        status::DENIED
    );
    assert_eq!(
        status_of(request(kind::READ, "f").u64(u64::MAX).u32(5)),
        status::EOF
    );
    // WRITE, SETSTAT, REMOVE, MKDIR, RENAME, SYMLINK
    for kind in [6, 9, 13, 14, 18, 20] {
        assert_eq!(status_of(request(kind, "a.bin")), status::DENIED);
    }
    assert!(!sender.served_all());
}

proptest! {
    #[test]
    fn no_message_panics(messages: Vec<(u8, Vec<u8>)>) {
        let (mut sender, mut receiver) = (Sender::new("a", 9), Receiver::default());
        for (kind, body) in messages {
            let payload = [&[1, 0, 0, 0, 0, kind][..], &body].concat();
            _ = (sender.handle(&payload), receiver.handle(&payload), receiver.poll_progress());
        }
    }
}
