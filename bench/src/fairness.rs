//! Two quiet users chat on one daemon, first at rest and then beside an abuser.

mod abusers;

use std::fs;
use std::path::Path;
use std::rc::Rc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread::{scope, sleep};
use std::time::{Duration, Instant};

use anyhow::{Result, anyhow, ensure};

use self::abusers::{ABUSERS, Abuser};
use crate::contender::silcbnc::{DEFERRAL, Server, Silcbnc};
use crate::contender::{Contender, attach};
use crate::corpus::Corpus;
use crate::device::Device;
use crate::report::{figure, median, millis, print_header, print_row};
use crate::workloads::{CAPS, HISTORY_CAPS};

const COLUMNS: [&str; 9] = [
    "abuser",
    "median at rest, ms",
    "beside it, ms",
    "ratio",
    "slowest, ms",
    "slowest login, ms",
    "slowest search, ms",
    "most memory, MiB",
    "largest store, MiB",
];
const REST: Duration = Duration::from_secs(3);
const BETWEEN_MESSAGES: Duration = Duration::from_millis(5);
const BETWEEN_PROBES: Duration = Duration::from_millis(250);
/// The bounds that the quiet users are promised: times the median at rest, and milliseconds.
const MAX_RATIO: f64 = 3.0;
const MAX_SLOWEST: f64 = 250.0;

/// `u0` writes to `u1` on a channel. The abuser is, or aims at, `u2`.
struct Quiet {
    writer: Device,
    reader: Device,
    corpus: Corpus,
    said: Vec<String>,
}

/// The worst of what was tried and read besides the chat.
#[derive(Default)]
struct Worst {
    login: f64,
    search: f64,
    memory: f64,
    store: f64,
}

pub(crate) fn run(program: &Path, wanted: &str) -> Result<()> {
    print_header(&COLUMNS.map(String::from));
    let mut unfair = Vec::new();
    for abuser in ABUSERS.iter().filter(|it| it.name.contains(wanted)) {
        if !beside(program, abuser)? {
            unfair.push(abuser.name);
        }
    }
    ensure!(unfair.is_empty(), "past the bounds: {}", unfair.join("; "));
    Ok(())
}

/// Prints an abuser's row, and tells whether it is within the bounds. A lost line is an error.
fn beside(program: &Path, abuser: &Abuser) -> Result<bool> {
    let channels = |user| vec![if user < 2 { "quiet" } else { "loud" }.to_owned()];
    let mut bouncer = Silcbnc::prepare(&Rc::new(Server::built_in(program)?), 3, "u", channels)?;
    bouncer.configure("history.max_size = \"64 MiB\"")?;
    match abuser.open_files {
        Some(limit) => bouncer.run_with_files(limit)?,
        None => bouncer.run()?,
    }
    bouncer.wait_until_joined(3, 1)?;
    bouncer.device(1, "away", CAPS)?.fence()?;
    let mut quiet = Quiet {
        writer: bouncer.device(0, "a", CAPS)?,
        reader: bouncer.device(1, "a", CAPS)?,
        corpus: Corpus::new(),
        said: Vec::new(),
    };
    let (at_rest, _) = quiet.during(&bouncer, || {
        sleep(REST);
        Ok(())
    })?;
    let (times, worst) = quiet.during(&bouncer, || (abuser.act)(&bouncer))?;
    // Eviction follows the writes that call for it.
    sleep(DEFERRAL);
    bouncer.device(1, "away", CAPS)?.hear(&quiet.said)?;

    let slowest = times.iter().copied().fold(0.0, f64::max);
    let [at_rest, beside] = [at_rest, times].map(|times| median(times).unwrap_or(f64::NAN));
    let ratio = beside / at_rest;
    let chat = [at_rest, beside, ratio, slowest];
    let rest = [worst.login, worst.search, worst.memory, worst.store];
    let figures = chat.into_iter().chain(rest).map(figure);
    print_row(&Vec::from_iter(
        [abuser.name.into()].into_iter().chain(figures),
    ));
    Ok(ratio <= MAX_RATIO && slowest <= MAX_SLOWEST)
}

impl Quiet {
    /// Chats, logs in and searches for as long as `act` takes. Gives each message's milliseconds.
    fn during(
        &mut self,
        bouncer: &Silcbnc,
        act: impl FnOnce() -> Result<()>,
    ) -> Result<(Vec<f64>, Worst)> {
        let is_over = &AtomicBool::new(false);
        let (port, meter, data_dir) = (bouncer.port, bouncer.meter(), bouncer.data_dir());
        scope(|threads| {
            let chat = threads.spawn(|| self.chat(is_over));
            let probes = threads.spawn(move || {
                let mut worst = Worst::default();
                while !is_over.load(Relaxed) {
                    worst.probe(port)?;
                    worst.memory = worst.memory.max(meter.memory()? / 1024.0);
                    worst.store = worst.store.max(store_size(&data_dir)?);
                    sleep(BETWEEN_PROBES);
                }
                anyhow::Ok(worst)
            });
            let acted = act();
            is_over.store(true, Relaxed);
            let panicked = |_| anyhow!("a thread panicked");
            acted?;
            Ok((
                chat.join().map_err(panicked)??,
                probes.join().map_err(panicked)??,
            ))
        })
    }

    fn chat(&mut self, is_over: &AtomicBool) -> Result<Vec<f64>> {
        let mut times = Vec::new();
        while !is_over.load(Relaxed) {
            let (text, start) = (self.corpus.take(1), Instant::now());
            self.writer.send(&format!("PRIVMSG #quiet :{}", text[0]))?;
            self.reader.hear(&text)?;
            times.push(millis(start.elapsed()));
            self.said.extend(text);
            sleep(BETWEEN_MESSAGES);
        }
        Ok(times)
    }
}

impl Worst {
    fn probe(&mut self, port: u16) -> Result<()> {
        let start = Instant::now();
        let mut device = attach(port, 1, "probe", &format!("{HISTORY_CAPS} soju.im/search"))?;
        self.login = self.login.max(millis(start.elapsed()));
        device.fence()?;
        let start = Instant::now();
        device.batch("SEARCH text=absent")?;
        self.search = self.search.max(millis(start.elapsed()));
        Ok(())
    }
}

/// The database and the index with their logs, in MiB.
fn store_size(data_dir: &Path) -> Result<f64> {
    let files = fs::read_dir(data_dir)?.flatten();
    let files = files.filter(|file| file.file_name().to_string_lossy().contains(".db"));
    let bytes: u64 = files
        .filter_map(|file| Some(file.metadata().ok()?.len()))
        .sum();
    Ok(bytes as f64 / f64::from(1 << 20))
}
