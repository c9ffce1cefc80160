//! As much of a list as a page shows.

use askama::Template;

/// The search finds the rest.
const MAX_ROWS: usize = 100;

pub(super) struct Rows<T> {
    pub(super) shown: Vec<T>,
    pub(super) rest: Rest,
}

/// The line under a list, if it is empty or is not whole.
#[derive(Template)]
#[template(path = "parts/rest.html")]
pub(super) struct Rest {
    is_empty: bool,
    hidden: usize,
}

impl<T> Rows<T> {
    pub(super) fn first(mut all: impl Iterator<Item = T>) -> Self {
        let shown: Vec<_> = all.by_ref().take(MAX_ROWS).collect();
        let (is_empty, hidden) = (shown.is_empty(), all.count());
        Self {
            shown,
            rest: Rest { is_empty, hidden },
        }
    }
}
