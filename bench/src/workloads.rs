//! What every bouncer is put through. Each message is checked on arrival, in text and order.

use std::thread::sleep;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};

use crate::contender::Contender;
use crate::corpus::Corpus;
use crate::device::Device;
use crate::peer::Peer;
use crate::report::{median, median_time, micros, millis};

pub(crate) const CAPS: &str = "server-time";
pub(crate) const HISTORY_CAPS: &str = "server-time message-tags batch draft/chathistory";
pub(crate) const IDLE_USERS: usize = 200;

/// How many messages are sent before their arrival is awaited. ngircd drops a client that lags.
const WINDOW: usize = 100;
const FLOOD: usize = 20_000;
const CROWD_USERS: usize = 100;
const CROWD_MESSAGES: usize = 500;
const SINGLES: usize = 1000;
const MISSED: usize = 5000;

/// The figures of one run. Those that a bouncer has no means for stay empty.
#[derive(Debug, Default)]
pub(crate) struct Run {
    pub(crate) flood_cpu: Option<f64>,
    pub(crate) crowd_cpu: Option<f64>,
    pub(crate) single_cpu: Option<f64>,
    pub(crate) latency: Option<f64>,
    pub(crate) memory: Option<f64>,
    pub(crate) user_memory: Option<f64>,
    pub(crate) replay: Option<f64>,
    pub(crate) replayed: Option<f64>,
    pub(crate) history: Option<f64>,
}

/// The workloads for a bouncer with one user.
pub(crate) fn alone(bouncer: &dyn Contender, run: &mut Run) -> Result<()> {
    let mut corpus = Corpus::new();
    let mut devices = idle_users(bouncer, 1)?;
    run.memory = Some(idle_memory(bouncer)? / 1024.0);

    let mut sender = bouncer.peer("sender")?;
    devices.push(bouncer.device(0, "b", CAPS)?);
    devices[0].join("flood")?;
    sender.join("flood")?;
    let before = bouncer.meter().settled_cpu(Duration::ZERO)?;
    flood(&mut *sender, "flood", &corpus.take(FLOOD), &mut devices)?;
    run.flood_cpu = Some(micros(bouncer.settled_cpu()? - before) / FLOOD as f64);

    if bouncer.has_chathistory() {
        run.history = Some(latest(&mut bouncer.device(0, "c", HISTORY_CAPS)?, "flood")?);
    }

    // Twice, so that the answer to a PING after the last message is known to have arrived.
    for device in &mut devices {
        device.fence()?;
        device.fence()?;
    }
    devices.truncate(1);
    bouncer.meter().settled_cpu(Duration::ZERO)?;
    let missed = corpus.take(MISSED);
    flood(&mut *sender, "flood", &missed, &mut devices)?;
    bouncer.meter().settled_cpu(Duration::ZERO)?;
    let mut returned = bouncer.device(0, "b", CAPS)?;
    let start = Instant::now();
    run.replayed = Some(returned.expect(&missed[MISSED - 1])? as f64);
    run.replay = Some(millis(start.elapsed()));
    drop(returned);

    one_at_a_time(bouncer, &mut *sender, &mut devices[0], &mut corpus, run)
}

/// The workloads for a bouncer with [`IDLE_USERS`] users. They follow [`alone`].
pub(crate) fn together(bouncer: &dyn Contender, run: &mut Run) -> Result<()> {
    let mut devices = idle_users(bouncer, IDLE_USERS)?;
    let memory = idle_memory(bouncer)?;
    run.user_memory = run
        .memory
        .map(|alone| (memory - alone * 1024.0) / (IDLE_USERS - 1) as f64);

    let crowd = &mut devices[..CROWD_USERS];
    crowd
        .iter_mut()
        .try_for_each(|device| device.join("crowd"))?;
    let mut sender = bouncer.peer("sender")?;
    sender.join("crowd")?;
    let mut corpus = Corpus::new();
    flood(&mut *sender, "crowd", &corpus.take(1), crowd)?;
    let before = bouncer.settled_cpu()?;
    flood(&mut *sender, "crowd", &corpus.take(CROWD_MESSAGES), crowd)?;
    let lines = CROWD_USERS * CROWD_MESSAGES;
    run.crowd_cpu = Some(micros(bouncer.settled_cpu()? - before) / lines as f64);
    Ok(())
}

/// Has every device get every message.
pub(crate) fn flood(
    sender: &mut dyn Peer,
    channel: &str,
    texts: &[String],
    devices: &mut [Device],
) -> Result<()> {
    for window in texts.chunks(WINDOW) {
        sender.say(channel, window)?;
        devices
            .iter_mut()
            .try_for_each(|device| device.hear(window))?;
    }
    Ok(())
}

/// The median time of `CHATHISTORY LATEST` for 100 messages, in milliseconds.
pub(crate) fn latest(device: &mut Device, channel: &str) -> Result<f64> {
    device.fence()?;
    median_time(101, || {
        let count = device.batch(&format!("CHATHISTORY LATEST #{channel} * 100"))?;
        ensure!(count == 100, "CHATHISTORY gave {count} messages");
        Ok(())
    })
}

/// Gives each user one device and three channels of their own.
fn idle_users(bouncer: &dyn Contender, users: usize) -> Result<Vec<Device>> {
    let attach = |user| {
        let mut device = bouncer.device(user, "a", CAPS)?;
        device.send(&format!("JOIN #a{user},#b{user},#c{user}"))?;
        Ok(device)
    };
    let mut devices = (0..users).map(attach).collect::<Result<Vec<_>>>()?;
    for device in &mut devices {
        (0..3).try_for_each(|_| device.expect(" 366 ").map(drop))?;
    }
    Ok(devices)
}

fn idle_memory(bouncer: &dyn Contender) -> Result<f64> {
    bouncer.settled_cpu()?;
    bouncer.meter().memory()
}

/// Messages go in turn to a device, and to a peer who is connected straight to the server.
fn one_at_a_time(
    bouncer: &dyn Contender,
    sender: &mut dyn Peer,
    device: &mut Device,
    corpus: &mut Corpus,
    run: &mut Run,
) -> Result<()> {
    let mut direct = bouncer.peer("direct")?;
    direct.join("direct")?;
    sender.join("direct")?;
    direct.catch_up()?;
    let before = bouncer.settled_cpu()?;
    let mut times = [Vec::new(), Vec::new()];
    for text in corpus.take(SINGLES).chunks(1) {
        let receivers: [(_, &mut dyn Peer); 2] = [("flood", device), ("direct", &mut *direct)];
        for ((channel, receiver), times) in receivers.into_iter().zip(&mut times) {
            sleep(Duration::from_micros(500));
            let start = Instant::now();
            sender.say(channel, text)?;
            receiver.hear(text)?;
            times.push(micros(start.elapsed()));
        }
    }
    run.single_cpu = Some(micros(bouncer.settled_cpu()? - before) / SINGLES as f64);
    let [bounced, direct] = times.map(median);
    run.latency = bounced
        .zip(direct)
        .map(|(bounced, direct)| bounced - direct);
    Ok(())
}
