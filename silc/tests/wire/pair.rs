//! Two links joined in memory.

use silcbnc_silc::{Link, LinkConfig, LinkEvent};

use crate::{SMALL, rng};

pub(crate) struct End {
    pub(crate) link: Link,
    pub(crate) events: Vec<LinkEvent>,
    /// Each batch of bytes that reached this end.
    pub(crate) received: Vec<Vec<u8>>,
    pub(crate) trusting: bool,
}

pub(crate) struct Pair {
    pub(crate) client: End,
    pub(crate) server: End,
}

pub(crate) fn config() -> LinkConfig {
    LinkConfig::new(SMALL.clone())
}

impl End {
    fn new(link: Link) -> Self {
        Self {
            link,
            events: Vec::new(),
            received: Vec::new(),
            trusting: true,
        }
    }

    pub(crate) fn feed(&mut self, bytes: &[u8]) {
        self.received.push(bytes.to_vec());
        self.link.handle_input(bytes);
        while let Some(event) = self.link.poll_event() {
            match event {
                LinkEvent::PeerKey(_) if self.trusting => self.link.accept_peer(),
                LinkEvent::PeerKey(_) => self.link.refuse_peer(),
                event => self.events.push(event),
            }
        }
    }

    /// Runs a job, if there is one.
    pub(crate) fn work(&mut self) -> bool {
        let Some(job) = self.link.poll_job() else {
            return false;
        };
        self.link.handle_job(job.run());
        self.feed(&[]);
        true
    }

    pub(crate) fn take_events(&mut self) -> Vec<LinkEvent> {
        std::mem::take(&mut self.events)
    }
}

impl Pair {
    pub(crate) fn new(client: LinkConfig, server: LinkConfig, seed: u64) -> Self {
        Self {
            client: End::new(Link::initiator(client, rng(2 * seed))),
            server: End::new(Link::responder(server, rng(2 * seed + 1))),
        }
    }

    pub(crate) fn established(client: LinkConfig, server: LinkConfig, seed: u64) -> Self {
        let mut pair = Self::new(client, server, seed);
        pair.settle();
        assert_eq!(
            pair.client.take_events(),
            [LinkEvent::Established],
            "seed {seed}"
        );
        assert_eq!(
            pair.server.take_events(),
            [LinkEvent::Established],
            "seed {seed}"
        );
        pair
    }

    pub(crate) fn settle(&mut self) {
        while self.client.work() | self.server.work()
            || self.client.link.output_len() + self.server.link.output_len() > 0
        {
            self.server.feed(&self.client.link.take_output());
            self.client.feed(&self.server.link.take_output());
        }
    }
}
