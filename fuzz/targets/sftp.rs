//! Both ends of a file transfer, with damage to what they say to each other.

#![no_main]

use silc::sftp::{Answer, Progress, Receiver, Sender};
use silcbnc_fuzz::Source;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let it = &mut Source::new(bytes);
    let size = it.pick(&[0, 1, 100, 70_000, 3_000_000, u64::MAX]);
    let (mut sender, mut receiver) = (Sender::new(&it.any::<String>(), size), Receiver::default());
    let (mut announced, mut received) = (0, 0);
    for _ in 0..64 {
        let request = receiver
            .poll_transmit()
            .unwrap_or_else(|| it.chunk().into());
        let reply = match sender.handle(&it.damage(request)) {
            Ok(Answer::Send(reply)) => reply,
            Ok(Answer::Read(read)) => {
                assert!(read.len < 1 << 16 && read.offset + read.len as u64 <= size);
                let data = vec![0; read.len.saturating_sub(it.below(4))];
                read.reply(&data)
            }
            _ => return,
        };
        if receiver.handle(&it.damage(reply)).is_err() {
            return;
        }
        while let Some(progress) = receiver.poll_progress() {
            match progress {
                Progress::File { size, .. } => announced = size,
                Progress::Data(data) => received += data.len() as u64,
                _ => assert_eq!(received, announced),
            }
            assert!(received <= announced);
        }
    }
});
