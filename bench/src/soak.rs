//! A long run in which peers and devices come and go, to show that nothing piles up.

use std::collections::VecDeque;
use std::path::Path;
use std::thread::sleep;
use std::time::{Duration, Instant};

use anyhow::Result;
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

use crate::contender::Contender;
use crate::contender::silcbnc::{Server, Silcbnc};
use crate::corpus::{Corpus, word};
use crate::device::Device;
use crate::peer::{Peer, SilcPeer};
use crate::report::{figure, print_header, print_row};
use crate::workloads::{CAPS, HISTORY_CAPS};

const USERS: usize = 50;
const CHANNELS: usize = 5;
/// How many peers and devices stay; each round replaces the oldest.
const STAYING: usize = 20;
const MESSAGES: usize = 20;
const ROUND: Duration = Duration::from_millis(250);
const SAMPLES: u32 = 10;

pub(crate) fn run(program: &Path, length: Duration) -> Result<()> {
    let server = Server::start(program)?;
    let channels = |user| vec![format!("c{}", user % CHANNELS), "all".to_owned()];
    let mut bouncer = Silcbnc::prepare(&server, USERS, "u", channels)?;
    // Small enough that old scrollback is deleted, and short enough that links are rekeyed.
    bouncer.configure("history.max_size = \"100 MiB\"\ncrypto.rekey_interval = \"5m\"")?;
    bouncer.run()?;
    bouncer.wait_until_joined(USERS, 2)?;

    let header = [
        "minute",
        "peers and devices so far",
        "memory, MiB",
        "open files",
        "store, MiB",
        "the server's memory, MiB",
    ];
    print_header(&header.map(String::from));
    let mut soak = Soak {
        bouncer: &bouncer,
        rng: StdRng::seed_from_u64(1),
        corpus: Corpus::new(),
        peers: VecDeque::new(),
        devices: VecDeque::new(),
    };
    let (start, mut rounds) = (Instant::now(), 0);
    for sample in 1..=SAMPLES {
        while start.elapsed() < length * sample / SAMPLES {
            let began = Instant::now();
            soak.round(rounds)?;
            rounds += 1;
            sleep(ROUND.saturating_sub(began.elapsed()));
        }
        let stored = bouncer.status()?["store_bytes"]
            .as_f64()
            .unwrap_or_default();
        print_row(&[
            format!("{:.0}", start.elapsed().as_secs_f64() / 60.0),
            rounds.to_string(),
            figure(bouncer.meter().memory()? / 1024.0),
            bouncer.meter().open_files()?.to_string(),
            figure(stored / f64::from(1 << 20)),
            figure(server.meter().memory()? / 1024.0),
        ]);
    }
    Ok(())
}

struct Soak<'a> {
    bouncer: &'a Silcbnc,
    rng: StdRng,
    corpus: Corpus,
    peers: VecDeque<SilcPeer>,
    devices: VecDeque<Device>,
}

impl Soak<'_> {
    /// A new peer and a new device talk, and the oldest of each leave, politely or not.
    fn round(&mut self, number: usize) -> Result<()> {
        let user = self.rng.random_range(0..USERS);
        let channel = format!("c{}", user % CHANNELS);
        let fetches = self.rng.random_bool(0.5);
        let (name, caps) = match fetches {
            true => ("phone", format!("{HISTORY_CAPS} soju.im/search")),
            false => ("laptop", CAPS.to_owned()),
        };
        let mut device = self.bouncer.device(user, name, &caps)?;
        let nick = format!("p{number}");
        let mut peer = self.bouncer.silc_peer(&nick)?;
        peer.join(&channel)?;
        peer.join("all")?;
        let mut texts = self.corpus.take(MESSAGES);
        texts.push(format!("that is all from {nick}."));
        peer.say(&channel, &texts)?;
        device.expect(&texts[MESSAGES])?;

        let (question, answer) = ([format!("who is {nick}?")], [format!("{nick} is.")]);
        device.send(&format!("WHOIS {nick}\r\nPRIVMSG {nick} :{}", question[0]))?;
        peer.hear(&question)?;
        peer.say("all", &answer)?;
        device.expect(&answer[0])?;
        // Pins are the user's data, and are meant to add up.
        device.send(&format!("SILC peer forget {nick}"))?;
        device.expect("Forgot the key")?;
        if fetches {
            device.batch(&format!("CHATHISTORY LATEST #{channel} * 100"))?;
            device.batch(&format!(
                "SEARCH text={}",
                word(self.rng.random_range(1..5000))
            ))?;
        }
        device.send(&format!("JOIN #t{number}\r\nPART #t{number}"))?;
        device.expect(&format!("PART #t{number}"))?;

        self.peers.push_back(peer);
        self.devices.push_back(device);
        self.peers.iter_mut().try_for_each(Peer::catch_up)?;
        self.devices.iter_mut().try_for_each(Device::fence)?;
        if self.peers.len() > STAYING
            && let (Some(peer), Some(mut device)) =
                (self.peers.pop_front(), self.devices.pop_front())
            && self.rng.random_bool(0.5)
        {
            peer.quit()?;
            device.send("QUIT")?;
        }
        Ok(())
    }
}
