//! Bounds the connections that have not logged in.

use std::collections::HashMap;
use std::net::IpAddr;

use parking_lot::Mutex;

pub(crate) struct Gate {
    limit: usize,
    counts: Mutex<Counts>,
}

#[derive(Default)]
struct Counts {
    total: usize,
    by_origin: HashMap<IpAddr, usize>,
}

impl Gate {
    pub(crate) fn new(limit: usize) -> Self {
        Self {
            limit,
            counts: Mutex::default(),
        }
    }

    /// One origin gets half of the places, so that it cannot shut the others out.
    pub(crate) fn enter(&self, origin: IpAddr) -> bool {
        let mut counts = self.counts.lock();
        let own = counts.by_origin.get(&origin).copied().unwrap_or(0);
        if counts.total >= self.limit || own >= self.limit.div_ceil(2) {
            return false;
        }
        counts.total += 1;
        counts.by_origin.insert(origin, own + 1);
        true
    }

    pub(crate) fn leave(&self, origin: IpAddr) {
        let mut counts = self.counts.lock();
        counts.total -= 1;
        if let Some(own) = counts.by_origin.remove(&origin).filter(|own| *own > 1) {
            counts.by_origin.insert(origin, own - 1);
        }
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
