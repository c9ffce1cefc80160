//! Bounds the connections that have not logged in.

use std::collections::HashMap;
use std::net::IpAddr;

use parking_lot::Mutex;

use crate::Bouncer;
use crate::account::origin;

pub(crate) struct Gate {
    limit: usize,
    waiting: Mutex<Waiting>,
}

#[derive(Default)]
struct Waiting {
    total: usize,
    by_origin: HashMap<IpAddr, usize>,
}

/// A place among the connections that have not logged in. It is given back at login, or when
/// dropped.
pub struct Admission {
    bouncer: Bouncer,
    origin: IpAddr,
}

impl Gate {
    pub(crate) fn new(limit: usize) -> Self {
        Self {
            limit,
            waiting: Mutex::default(),
        }
    }

    /// One origin gets half of the places, so that it cannot shut the others out.
    fn enter(&self, origin: IpAddr) -> bool {
        let mut waiting = self.waiting.lock();
        let own = waiting.by_origin.get(&origin).copied().unwrap_or(0);
        if waiting.total >= self.limit || own >= self.limit.div_ceil(2) {
            return false;
        }
        waiting.total += 1;
        waiting.by_origin.insert(origin, own + 1);
        true
    }

    fn leave(&self, origin: IpAddr) {
        let mut waiting = self.waiting.lock();
        waiting.total -= 1;
        if let Some(own) = waiting.by_origin.remove(&origin).filter(|own| *own > 1) {
            waiting.by_origin.insert(origin, own - 1);
        }
    }
}

impl Bouncer {
    /// Lets a new IRC connection in, unless too many have not logged in yet.
    pub fn admit(&self, address: IpAddr) -> Option<Admission> {
        let origin = origin(address);
        let admission = || Admission {
            bouncer: self.clone(),
            origin,
        };
        self.0.gate.enter(origin).then(admission)
    }
}

impl Admission {
    pub(super) fn bouncer(&self) -> &Bouncer {
        &self.bouncer
    }
}

impl Drop for Admission {
    fn drop(&mut self) {
        self.bouncer.0.gate.leave(self.origin);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn one_origin_cannot_take_every_place() {
        let [a, b, c] = [1, 2, 3].map(|n| IpAddr::from([192, 0, 2, n]));
        let gate = Gate::new(4);
        assert_eq!(
            [a, a, a, b, b, c].map(|ip| gate.enter(ip)),
            [true, true, false, true, true, false]
        );
        gate.leave(a);
        assert!(gate.enter(c));
    }
}
