//! Counts connections and key exchanges, and refuses those past the limits.

use std::collections::HashMap;
use std::net::{IpAddr, Ipv6Addr};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

pub(super) struct Admission {
    max_connections: usize,
    max_per_origin: usize,
    max_handshakes: usize,
    counts: Arc<Mutex<Counts>>,
}

#[derive(Default)]
struct Counts {
    connections: usize,
    handshakes: usize,
    by_origin: HashMap<IpAddr, usize>,
}

/// One connection's place in the counts.
pub(super) struct Seat {
    counts: Arc<Mutex<Counts>>,
    origin: IpAddr,
    shaking_hands: bool,
}

impl Admission {
    pub(super) fn new(config: &config::Server) -> Self {
        Self {
            max_connections: config.max_clients,
            max_per_origin: config.max_clients_per_address,
            max_handshakes: config.max_handshakes,
            counts: Arc::default(),
        }
    }

    /// The error is for the client to read.
    pub(super) fn admit(&self, address: IpAddr) -> Result<Seat, &'static str> {
        let origin = origin(address);
        let mut counts = lock(&self.counts);
        if counts.connections >= self.max_connections {
            return Err("the server is full");
        }
        if counts.handshakes >= self.max_handshakes {
            return Err("too many clients are connecting at once");
        }
        // The bouncer's sessions all come from loopback.
        let from_there = counts.by_origin.entry(origin).or_default();
        if *from_there >= self.max_per_origin && !address.is_loopback() {
            return Err("too many connections from your address");
        }
        *from_there += 1;
        counts.connections += 1;
        counts.handshakes += 1;
        Ok(Seat {
            counts: self.counts.clone(),
            origin,
            shaking_hands: true,
        })
    }
}

impl Seat {
    pub(super) fn end_handshake(&mut self) {
        if std::mem::take(&mut self.shaking_hands) {
            lock(&self.counts).handshakes -= 1;
        }
    }
}

impl Drop for Seat {
    fn drop(&mut self) {
        self.end_handshake();
        let mut counts = lock(&self.counts);
        counts.connections -= 1;
        match counts.by_origin.get_mut(&self.origin) {
            Some(count) if *count > 1 => *count -= 1,
            _ => _ = counts.by_origin.remove(&self.origin),
        }
    }
}

/// One IPv6 host usually has a whole /64.
fn origin(address: IpAddr) -> IpAddr {
    match address {
        IpAddr::V4(_) => address,
        IpAddr::V6(address) => Ipv6Addr::from_bits(address.to_bits() >> 64 << 64).into(),
    }
}

fn lock(counts: &Mutex<Counts>) -> MutexGuard<'_, Counts> {
    counts.lock().unwrap_or_else(PoisonError::into_inner)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_origin_but_loopback_has_a_limit() {
        let admission = Admission::new(&config::Server {
            max_clients_per_address: 1,
            ..Default::default()
        });
        let admit = |address: &str| admission.admit(address.parse().unwrap());
        let tickets = [
            "192.0.2.1",
            "192.0.2.2",
            "2001:db8::1",
            "2001:db8:0:1::1",
            "::1",
            "::1",
        ]
        .map(admit);
        assert!(tickets.iter().all(Result::is_ok));
        for address in ["192.0.2.1", "2001:db8::2"] {
            assert_eq!(
                admit(address).err(),
                Some("too many connections from your address")
            );
        }
        drop(tickets);
        assert!(admit("192.0.2.1").is_ok());
        assert!(lock(&admission.counts).by_origin.is_empty());
    }
}
