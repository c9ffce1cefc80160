//! One large channel. All its members are users of one bouncer, and a second has one more.

use std::path::Path;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};

use crate::contender::Contender;
use crate::contender::silcbnc::{Server, Silcbnc};
use crate::corpus::Corpus;
use crate::process::wait_for;
use crate::report::{Figures, median_time, micros, millis};
use crate::workloads::{CAPS, flood};

const MESSAGES: usize = 500;

pub(crate) fn run(program: &Path, members: usize) -> Result<Figures> {
    let mut figures = Figures::default();
    let server = Server::start(program)?;
    let crowd = Silcbnc::start_with(&server, members, "m", |_| vec!["big".to_owned()])?;
    crowd.wait_until_joined(members, 1)?;
    // Each member learns of each other, so this work grows with the square.
    let pairs = (members * members) as f64;
    let cpu = crowd.settled_cpu()?;
    figures.add(
        "all members on one bouncer: CPU to connect and join, s",
        cpu.as_secs_f64(),
    );
    let memory = crowd.meter().memory()?;
    figures.add("its memory, MiB", memory / 1024.0);
    figures.add(
        "that for each pair of members, bytes",
        memory * 1024.0 / pairs,
    );

    let bouncer = Silcbnc::start(&server, 1)?;
    let mut devices = [bouncer.device(0, "a", CAPS)?];
    let [device] = &mut devices;
    device.join("small")?;
    bouncer.meter().settled_cpu(Duration::ZERO)?;
    let (before, start) = (bouncer.meter().memory()?, Instant::now());
    device.join("big")?;
    figures.add(
        "one more user: JOIN to the end of the names, ms",
        millis(start.elapsed()),
    );
    crowd.meter().settled_cpu(Duration::ZERO)?;
    figures.add(
        "the memory that this adds, KiB",
        bouncer.meter().memory()? - before,
    );
    let who = median_time(11, || {
        device.send("WHO #big")?;
        let mut count = 0;
        while !device.read()?.contains(" 315 ") {
            count += 1;
        }
        ensure!(count == members + 1, "WHO listed {count} members");
        Ok(())
    })?;
    figures.add("WHO, ms", who);

    let mut sender = bouncer.peer("sender")?;
    sender.join("big")?;
    let (before, server_before) = (crowd.settled_cpu()?, server.meter().cpu()?);
    flood(
        &mut *sender,
        "big",
        &Corpus::new().take(MESSAGES),
        &mut devices,
    )?;
    let lines = members * MESSAGES;
    wait_for("every member to get every message", || {
        Ok(crowd.status()?["traffic"]["messages_in"] == lines)
    })?;
    let each = |cpu| micros(cpu) / lines as f64;
    figures.add(
        "CPU to store a message for a member, µs",
        each(crowd.settled_cpu()? - before),
    );
    figures.add(
        "the server's CPU to relay it, µs",
        each(server.meter().cpu()? - server_before),
    );
    Ok(figures)
}
