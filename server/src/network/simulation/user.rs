//! A client with a store, driven as the bouncer drives it: poll, commit, and only then write.

use std::collections::{BTreeMap, HashMap};
use std::sync::LazyLock;
use std::time::{Duration, Instant};

use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};
use silc::{
    ChannelName, Cipher, Client, ClientConfig, CloseReason, Delivery, Event, Hmac, KeyPair,
    Message, MessageId, Negotiation, PeerId, ResumeRecord, Secret, SendError,
};

pub(super) static KEYS: LazyLock<[KeyPair; 5]> = LazyLock::new(|| {
    [0, 1, 2, 3, 4].map(|seed| {
        KeyPair::generate(1024, "test", "test", &mut StdRng::seed_from_u64(seed)).unwrap()
    })
});

pub(super) fn channel(name: &str) -> ChannelName {
    name.parse().unwrap()
}

pub(super) struct User {
    pub(super) index: usize,
    nick: &'static str,
    pub(super) client: Option<Client>,
    /// Whether it connects again by itself.
    pub(super) is_wanted: bool,
    /// What a client that has closed left in memory.
    latest: Option<ResumeRecord>,
    queued: HashMap<MessageId, String>,
    /// What the next commit will hold.
    pending: Vec<(String, Instant)>,
    pub(super) store: Store,
}

#[derive(Default)]
pub(super) struct Store {
    record: Option<Secret>,
    position: u64,
    parts: BTreeMap<u64, Secret>,
    /// All that was heard, and with `me` as the speaker all that was shown as sent.
    pub(super) lines: Vec<(String, Instant)>,
}

impl User {
    pub(super) fn new(index: usize, nick: &'static str) -> Self {
        let (queued, pending, store) = Default::default();
        Self {
            index,
            nick,
            client: None,
            is_wanted: false,
            latest: None,
            queued,
            pending,
            store,
        }
    }

    pub(super) fn lines(&self, start: &str) -> Vec<&str> {
        let lines = self.store.lines.iter();
        lines
            .filter_map(|(line, _)| line.strip_prefix(start))
            .collect()
    }

    pub(super) fn is_ready(&self) -> bool {
        self.client.as_ref().is_some_and(Client::is_ready)
    }

    pub(super) fn connect(&mut self, rng: &mut StdRng, now: Instant) {
        let mut config = self.config();
        config.resume = self.latest.clone().or_else(|| {
            let mut record = ResumeRecord::from_bytes(self.store.record.as_ref()?).unwrap();
            record.go_on_from(
                self.store.position,
                self.store.parts.values().cloned().collect(),
            );
            Some(record)
        });
        self.install(Client::new(
            config,
            StdRng::seed_from_u64(rng.next_u64()),
            now,
        ));
    }

    /// Loses all that is not in the store.
    pub(super) fn crash(&mut self) {
        (self.client, self.latest) = (None, None);
        self.queued.clear();
        self.pending.clear();
    }

    /// Tells whether it was quiet enough.
    pub(super) fn hand_over(&mut self, rng: &mut StdRng, now: Instant) -> bool {
        let Some(bytes) = self.client.as_ref().and_then(Client::hand_over) else {
            return false;
        };
        let rng = StdRng::seed_from_u64(rng.next_u64());
        self.install(Client::take_over(self.config(), &bytes, rng, now).unwrap());
        self.client.as_mut().unwrap().handle_input(&[], now);
        true
    }

    /// To a channel, or with `@` before it to whoever has a nick.
    pub(super) fn say(&mut self, to: &str, text: &str, now: Instant) {
        let (client, message) = (self.client.as_mut().unwrap(), Message::text(text));
        let delivery = match to.strip_prefix('@') {
            Some(nick) => find(client, nick)
                .ok_or(SendError::PeerGone)
                .and_then(|it| client.send_private(it, message)),
            None => client.send_channel(&channel(to), message),
        };
        let line = format!("me {to} {text}");
        match delivery {
            Ok(Delivery::Queued(id)) => _ = self.queued.insert(id, line),
            Ok(_) => self.pending.push((line, now)),
            Err(error) => self.pending.push((format!("refused {text}: {error}"), now)),
        }
    }

    pub(super) fn poll(&mut self, now: Instant) {
        let Some(client) = &mut self.client else {
            return;
        };
        loop {
            while let Some(event) = client.poll_event(now) {
                let line = match event {
                    Event::Sent { id, result } => {
                        self.queued.remove(&id).map(|line| match result {
                            Ok(_) => line,
                            Err(error) => format!("refused {line}: {error}"),
                        })
                    }
                    event => describe(client, event),
                };
                self.pending
                    .extend(line.map(|line| (line, now - client.event_age())));
            }
            // A job may take a while, so one turn passes before it is back.
            match client.poll_job() {
                Some(job) if self.pending.is_empty() => client.handle_job(job.run(), now),
                Some(job) => {
                    commit(client, &mut self.store, &mut self.pending);
                    client.handle_job(job.run(), now);
                }
                None => return,
            }
        }
    }

    /// Commits, and gives what may be written then.
    pub(super) fn flush(&mut self) -> Vec<u8> {
        let Some(client) = &mut self.client else {
            return Vec::new();
        };
        let first = self.store.lines.len();
        commit(client, &mut self.store, &mut self.pending);
        let output = client.take_output();
        if client.poll_timeout().is_none() {
            self.latest = client.held_record().or(self.latest.take());
            if self.store.lines[first..]
                .iter()
                .any(|it| it.0.starts_with("ended"))
            {
                (self.latest, self.store.record) = (None, None);
            }
            self.client = None;
        }
        output
    }

    pub(super) fn config(&self) -> ClientConfig {
        let mut config = ClientConfig::new(KEYS[self.index].clone(), self.nick.parse().unwrap());
        (config.hold, config.confirm, config.offload) = (true, true, true);
        (config.negotiation, config.rekey_interval) = (Negotiation::Try, Duration::from_secs(100));
        config
    }

    /// Ann and dan share a secret, and everyone has the key of `vault`.
    fn install(&mut self, mut client: Client) {
        let (cipher, hmac) = (Cipher::Aes256Cbc, Hmac::Sha1_96);
        client.add_channel_key(&channel("vault"), b"sesame", cipher, hmac);
        if matches!(self.index, 0 | 3) {
            let key = silc::PrivateKey::from_secret(b"ours", cipher, hmac, self.index == 0);
            client.set_private_key(KEYS[3 - self.index].public().fingerprint(), key);
        }
        self.client = Some(client);
    }
}

fn commit(client: &mut Client, store: &mut Store, lines: &mut Vec<(String, Instant)>) {
    store.lines.append(lines);
    let Some(progress) = client.take_progress() else {
        return;
    };
    store.record = progress
        .record
        .map(|it| it.to_bytes())
        .or(store.record.take());
    store.position = progress.position;
    if progress.is_whole {
        store.parts.clear();
    }
    for (number, part) in progress.parts {
        match part {
            Some(part) => store.parts.insert(number, part),
            None => store.parts.remove(&number),
        };
    }
    client.stored(progress.position);
}

pub(super) fn find(client: &Client, nick: &str) -> Option<PeerId> {
    let mut peers = client.peers();
    peers
        .find(|(_, it)| it.nick() == nick && it.client_id().is_some())
        .map(|it| it.0)
}

fn describe(client: &Client, event: Event) -> Option<String> {
    let nick = |peer| client.peer(peer).nick();
    Some(match event {
        Event::Message {
            from,
            channel,
            message,
            ..
        } => {
            let place = channel.map_or("@".to_owned(), |it| it.to_string());
            format!(
                "{} {place} {}",
                nick(from),
                String::from_utf8_lossy(&message.data)
            )
        }
        Event::Undecryptable { from, .. } => format!("fault: unreadable from {}", nick(from)),
        Event::Unsent { to, error } => format!("fault: unsent to {to}: {error}"),
        Event::Lost { count, first, last } => {
            format!("lost {count} in {} s", (first - last).as_secs())
        }
        Event::Error { status, .. } => format!("error {status}"),
        Event::Joined { channel, peer } => format!("news {} joined {channel}", nick(peer)),
        Event::Left { channel, peer } => format!("news {} left {channel}", nick(peer)),
        Event::Kicked { channel, peer, .. } => format!("news {} kicked from {channel}", nick(peer)),
        Event::Quit { peer, .. } => format!("news {} quit", nick(peer)),
        Event::Nick { peer, old } => format!("news {old} is {}", nick(peer)),
        Event::Topic { topic, .. } => format!("news topic {topic}"),
        Event::MemberModes { peer, new, .. } => format!("news {} has {new:?}", nick(peer)),
        Event::ChannelModes { new, .. } => format!("news modes {new:?}"),
        Event::Closed(it @ (CloseReason::ResumeRefused(_) | CloseReason::Quit)) => {
            format!("ended: {it}")
        }
        _ => return None,
    })
}
