//! What it costs to lose no line: the CPU of holding, and the pause of an upgrade.

use std::path::Path;
use std::rc::Rc;
use std::thread::{self, sleep};
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};

use crate::contender::Contender;
use crate::contender::silcbnc::{Server, Silcbnc};
use crate::corpus::Corpus;
use crate::peer::Peer;
use crate::report::{Figures, median, micros, millis};
use crate::workloads::{CAPS, flood};

const RUNS: usize = 5;
/// Under load, and one at a time.
const MESSAGES: [usize; 2] = [50_000, 3000];
/// How many users share each channel.
const GROUP: usize = 5;

/// Runs with and without holding take turns, so that both meet the same noise.
pub(crate) fn cost(program: &Path) -> Result<()> {
    let mut samples: [Vec<[f64; 2]>; 2] = Default::default();
    for _ in 0..RUNS {
        for (size, samples) in ["off", "16 MiB"].into_iter().zip(&mut samples) {
            samples.push(cpu_for_a_message(program, size)?);
        }
    }
    println!(
        "| CPU of bouncer and server for a message | without holding, µs | with it, µs | ratio |\n|---|---|---|---|"
    );
    for (index, label) in ["under load", "one at a time"].into_iter().enumerate() {
        let [off, on] = samples
            .each_ref()
            .map(|it| median(it.iter().map(|it| it[index]).collect()).unwrap_or_default());
        println!("| {label} | {off:.1} | {on:.1} | {:.2} |", on / off);
    }
    Ok(())
}

fn cpu_for_a_message(program: &Path, hold_size: &str) -> Result<[f64; 2]> {
    let mut bouncer =
        Silcbnc::prepare(&Rc::new(Server::built_in(program)?), 1, "u", |_| Vec::new())?;
    bouncer.configure(&format!("server.hold_size = {hold_size:?}"))?;
    bouncer.run()?;
    let (mut devices, mut sender) = ([bouncer.device(0, "a", CAPS)?], bouncer.peer("sender")?);
    devices[0].join("c")?;
    sender.join("c")?;
    let (mut corpus, mut cpu, mut each) = (Corpus::new(), bouncer.settled_cpu()?, [0.0; 2]);
    for ((count, at_once), each) in MESSAGES.into_iter().zip([1000, 1]).zip(&mut each) {
        for texts in corpus.take(count).chunks(at_once) {
            flood(&mut *sender, "c", texts, &mut devices)?;
        }
        let before = std::mem::replace(&mut cpu, bouncer.settled_cpu()?);
        *each = micros(cpu - before) / count as f64;
    }
    Ok(each)
}

/// The server runs in the same process, so both ends of every link are handed over.
pub(crate) fn upgrade(program: &Path, sessions: usize) -> Result<Figures> {
    let channels = |user| {
        ["a", "b", "c"]
            .map(|name| format!("{name}{}", user / GROUP))
            .into()
    };
    let bouncer = Silcbnc::start_with(
        &Rc::new(Server::built_in(program)?),
        sessions,
        "u",
        channels,
    )?;
    bouncer.wait_until_joined(sessions, 3)?;

    let (user, channel) = (sessions - 1, format!("a{}", (sessions - 1) / GROUP));
    let mut peer = bouncer.silc_peer("observer")?;
    peer.watch(&["a0".to_owned(), channel.clone()])?;
    let before = bouncer.meter().sockets()?;
    let mut device = bouncer.device(user, "a", CAPS)?;
    let (mut pauses, mut totals, mut line) = (Vec::new(), Vec::new(), 0);
    for _ in 0..RUNS {
        bouncer.settled_cpu()?;
        let mut command = bouncer.command("upgrade");
        let upgrade = thread::spawn(move || crate::process::run(&mut command, ""));
        let (mut longest, mut has_reconnected) = (Duration::ZERO, false);
        while !upgrade.is_finished() {
            line += 1;
            let (text, sent) = (format!("line {line}."), Instant::now());
            peer.say(&channel, std::slice::from_ref(&text))?;
            if let Err(error) = device.expect(&text) {
                ensure!(!std::mem::replace(&mut has_reconnected, true), error);
                device = bouncer.device(user, "a", CAPS)?;
                device.expect(&text)?;
            }
            longest = longest.max(sent.elapsed());
            sleep(Duration::from_millis(2));
        }
        upgrade.join().expect("the command does not panic")?;
        ensure!(has_reconnected, "the device saw no upgrade");
        pauses.push(millis(longest));
        totals.push(millis(bouncer.time_to_take_over(sessions)?));
    }
    let changes = peer.count_comings_and_goings()?;
    ensure!(changes == 0, "a peer saw {changes} joins and quits");
    let kept = bouncer.meter().sockets()?.intersection(&before).count();
    ensure!(kept > 2 * sessions, "only {kept} sockets were kept");
    let mut figures = Figures::default();
    figures.add(
        "longest pause from a peer to a device, ms",
        pauses.iter().copied().fold(0.0, f64::max),
    );
    figures.add(
        "the median upgrade's, ms",
        median(pauses).unwrap_or_default(),
    );
    figures.add(
        "until the last session without a device runs, median, ms",
        median(totals).unwrap_or_default(),
    );
    Ok(figures)
}
