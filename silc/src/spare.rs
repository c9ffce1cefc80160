//! Keeps idle sessions small: a list that grew in a burst would otherwise stay that large for good.

use std::collections::VecDeque;

/// A list that can give back the memory that it no longer needs.
pub trait GiveBack {
    /// Call this after removing items. It keeps room for twice what is left, so that a list that
    /// goes up and down by a few is not moved each time, and an empty one keeps nothing.
    fn give_back(&mut self);
}

impl<T> GiveBack for Vec<T> {
    fn give_back(&mut self) {
        if self.capacity() > 3 * self.len() {
            self.shrink_to(2 * self.len());
        }
    }
}

impl<T> GiveBack for VecDeque<T> {
    fn give_back(&mut self) {
        if self.capacity() > 3 * self.len() {
            self.shrink_to(2 * self.len());
        }
    }
}
