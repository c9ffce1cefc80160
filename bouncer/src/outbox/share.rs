//! Bounds what is unsent to all devices of one user together.

use std::collections::HashMap;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Weak};

use parking_lot::Mutex;
use store::UserId;

use super::Outbox;

#[derive(Default)]
pub(crate) struct Shares(Mutex<HashMap<UserId, Weak<Share>>>);

pub(super) struct Share {
    limit: usize,
    used: AtomicUsize,
    members: Mutex<Vec<Weak<Outbox>>>,
}

impl Shares {
    /// Counts a device's queue against its user from now on. A user's share is the most that one
    /// device can hold: one write that is being sent, and one behind it.
    pub(crate) fn join(&self, user: UserId, outbox: &Arc<Outbox>) {
        let mut shares = self.0.lock();
        let known = shares.entry(user).or_default();
        let share = known.upgrade().unwrap_or_else(|| {
            let (limit, (used, members)) = (outbox.ceiling().saturating_mul(2), Default::default());
            Arc::new(Share {
                limit,
                used,
                members,
            })
        });
        *known = Arc::downgrade(&share);
        drop(shares);
        let mut members = share.members.lock();
        members.retain(|member| member.strong_count() > 0);
        members.push(Arc::downgrade(outbox));
        outbox.state.lock().share = Some(share.clone());
    }
}

impl Share {
    /// Notes that a queue has changed its size, and tells whether the share is overdrawn.
    pub(super) fn exchange(&self, old: usize, new: usize) -> bool {
        let change = new.wrapping_sub(old);
        self.used.fetch_add(change, Relaxed).wrapping_add(change) > self.limit
    }

    /// Drops the devices that are furthest behind, until the rest fit.
    pub(super) fn settle(&self) {
        let mut members: Vec<_> = self
            .members
            .lock()
            .iter()
            .filter_map(Weak::upgrade)
            .collect();
        members.sort_by_cached_key(|member| member.state.lock().counted);
        while self.used.load(Relaxed) > self.limit
            && let Some(largest) = members.pop()
        {
            largest.drop_behind();
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn devices_that_do_not_read_cost_only_themselves() {
        let shares = Shares::default();
        let device = |user| {
            let outbox = Arc::new(Outbox::new(4 << 20));
            shares.join(UserId(user), &outbox);
            outbox
        };
        let fill = |outbox: &Outbox, size| outbox.write(|out| out.resize(size, b'\n'));
        let (reading, others) = (device(1), device(2));
        fill(&others, 4 << 20);
        let stalled: Vec<_> = (0..20).map(|_| device(1)).collect();
        stalled.iter().for_each(|outbox| fill(outbox, 3 << 20));
        fill(&reading, 1 << 20);
        assert_eq!(stalled.iter().filter(|it| !it.is_closed()).count(), 7);
        assert!(!reading.is_closed() && !others.is_closed());

        drop(stalled);
        let share = reading.state.lock().share.clone().unwrap();
        assert_eq!(share.used.load(Relaxed), 1 << 20);
    }
}
