//! A long scrollback, sent through the bouncer and read back by a device.

use std::path::Path;
use std::time::Instant;

use anyhow::{Result, ensure};

use crate::contender::Contender;
use crate::contender::silcbnc::{Server, Silcbnc};
use crate::corpus::{Corpus, word};
use crate::report::{Figures, median_time, micros, millis};
use crate::workloads::{CAPS, HISTORY_CAPS, flood, latest};

const CHUNK: usize = 1000;

pub(crate) fn run(program: &Path, messages: usize) -> Result<Figures> {
    let mut figures = Figures::default();
    let mut bouncer = Silcbnc::start(&Server::start(program)?, 1)?;
    let mut devices = [bouncer.device(0, "a", CAPS)?];
    let mut sender = bouncer.peer("sender")?;
    devices[0].join("long")?;
    sender.join("long")?;
    flood(
        &mut *sender,
        "long",
        &["firstword".to_owned()],
        &mut devices,
    )?;
    let (before, mut corpus) = (bouncer.settled_cpu()?, Corpus::new());
    for sent in (0..messages).step_by(CHUNK) {
        let texts = corpus.take(CHUNK.min(messages - sent));
        flood(&mut *sender, "long", &texts, &mut devices)?;
    }
    let cpu = bouncer.settled_cpu()? - before;
    figures.add("CPU for each, µs", micros(cpu) / messages as f64);
    figures.add("memory, MiB", bouncer.meter().memory()? / 1024.0);
    let bytes = bouncer.status()?["store_bytes"]
        .as_f64()
        .unwrap_or_default();
    figures.add("size on disk, MiB", bytes / f64::from(1 << 20));

    let mut device = bouncer.device(0, "b", &format!("{HISTORY_CAPS} soju.im/search"))?;
    figures.add("CHATHISTORY LATEST 100, ms", latest(&mut device, "long")?);
    let searches = [
        ("the commonest word", word(1), 100..=100),
        ("a rare word", word(5000), 1..=100),
        (
            "three middling words",
            [50, 60, 70].map(word).join("\\s"),
            0..=100,
        ),
        (
            "a word of the first message alone",
            "firstword".to_owned(),
            1..=1,
        ),
    ];
    for (label, text, expected) in searches {
        let time = median_time(11, || {
            let count = device.batch(&format!("SEARCH text={text}"))?;
            ensure!(expected.contains(&count), "{label}: {count} results");
            Ok(())
        })?;
        figures.add(&format!("SEARCH for {label}, ms"), time);
    }

    drop((device, devices));
    bouncer.stop()?;
    let start = Instant::now();
    bouncer.run()?;
    bouncer.device(0, "a", CAPS)?;
    figures.add(
        "from a start to a device's welcome, ms",
        millis(start.elapsed()),
    );
    Ok(figures)
}
