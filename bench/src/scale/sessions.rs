//! Many sessions: connecting them, keeping them, and a restart that nobody on the network sees.

use std::path::Path;
use std::thread::sleep;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};

use crate::contender::Contender;
use crate::contender::silcbnc::{Server, Silcbnc};
use crate::process::PATIENCE;
use crate::report::{Figures, median, median_time, millis};
use crate::workloads::CAPS;

/// How many users share each channel.
const GROUP: usize = 5;
const IDLE: Duration = Duration::from_secs(50);

pub(crate) fn run(program: &Path, sessions: usize) -> Result<Figures> {
    let mut figures = Figures::default();
    let server = Server::start(program)?;
    let channels = |user| {
        ["a", "b", "c"]
            .map(|name| format!("{name}{}", user / GROUP))
            .into()
    };
    let mut bouncer = Silcbnc::start_with(&server, sessions, "u", channels)?;
    let start = Instant::now();
    bouncer.wait_until_joined(sessions, 3)?;
    figures.add("all connected and joined, s", start.elapsed().as_secs_f64());
    figures.add("CPU for that, s", bouncer.settled_cpu()?.as_secs_f64());
    figures.add("memory, MiB", bouncer.meter().memory()? / 1024.0);
    figures.add(
        "the server's memory, MiB",
        server.meter().memory()? / 1024.0,
    );

    let before = bouncer.meter().cpu()?;
    sleep(IDLE);
    let idle = (bouncer.meter().cpu()? - before).as_secs_f64();
    figures.add(
        "CPU while idle, % of a core",
        100.0 * idle / IDLE.as_secs_f64(),
    );
    let login = median_time(11, || bouncer.device(0, "a", CAPS).map(drop))?;
    figures.add("a login while idle, ms", login);

    let mut observer = bouncer.silc_peer("observer")?;
    observer.watch(&["a0".to_owned(), format!("a{}", (sessions - 1) / GROUP)])?;
    figures.add("all detached and stopped, s", bouncer.stop()?.as_secs_f64());

    let start = Instant::now();
    bouncer.run()?;
    let mut logins = Vec::new();
    while bouncer.count_links(|_| true)? < sessions {
        ensure!(start.elapsed() < PATIENCE, "the sessions did not come back");
        // From the end, since those are the last to get their turn to connect.
        let user = sessions - 1 - logins.len() % sessions;
        let began = Instant::now();
        bouncer.device(user, "a", CAPS)?;
        logins.push(millis(began.elapsed()));
        sleep(Duration::from_millis(100));
    }
    figures.add("all resumed, s", start.elapsed().as_secs_f64());
    let slowest = logins.iter().copied().fold(0.0, f64::max);
    figures.add(
        "a login meanwhile, median, ms",
        median(logins).unwrap_or_default(),
    );
    figures.add("a login meanwhile, slowest, ms", slowest);

    let resumed = bouncer.count_links(|link| link["resumed"] == true)?;
    ensure!(resumed == sessions, "only {resumed} sessions were resumed");
    let changes = observer.count_comings_and_goings()?;
    ensure!(changes == 0, "a peer saw {changes} joins and quits");
    Ok(figures)
}
