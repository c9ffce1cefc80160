//! Memory that all users draw on, of which none can take another's part.

use std::collections::HashMap;

use store::UserId;

/// Up to `common` bytes go to whoever asks. Past that, half as much again is kept for the users who
/// hold less than an even part of `common`.
pub(crate) struct Budget {
    common: usize,
    total: usize,
    held: HashMap<UserId, usize>,
}

impl Budget {
    pub(crate) fn new(common: usize) -> Self {
        Self {
            common,
            total: 0,
            held: HashMap::new(),
        }
    }

    /// How many more bytes the user may hold.
    pub(crate) fn spare(&self, user: UserId) -> usize {
        let own = self.held.get(&user).copied().unwrap_or(0);
        let part = (self.common / (self.held.len() + 1)).saturating_sub(own);
        let kept = (self.common / 2 * 3).saturating_sub(self.total);
        self.common.saturating_sub(self.total).max(part.min(kept))
    }

    /// Notes that something of the user's has changed its size.
    pub(crate) fn exchange(&mut self, user: UserId, old: usize, new: usize) {
        self.total = self.total + new - old;
        let own = self.held.remove(&user).unwrap_or(0) + new - old;
        self.held.extend((own > 0).then_some((user, own)));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn those_who_use_it_up_pay_alone() {
        let (mut budget, [a, b, c]) = (Budget::new(120), [1, 2, 3].map(UserId));
        assert_eq!(budget.spare(a), 120);
        budget.exchange(a, 0, 60);
        budget.exchange(b, 0, 60);
        assert_eq!([a, b, c].map(|user| budget.spare(user)), [0, 0, 40]);
        budget.exchange(a, 60, 0);
        assert_eq!([a, b, c].map(|user| budget.spare(user)), [60, 60, 60]);
    }
}
