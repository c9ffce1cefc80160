//! The results of actions, on their way to the page that follows.

use std::collections::{HashMap, VecDeque};
use std::time::{Duration, Instant};

use bouncer::Password;
use parking_lot::Mutex;

/// For each user.
const MAX_NOTICES: usize = 8;
/// A notice may hold a password, so it is soon forgotten.
const KEPT_FOR: Duration = Duration::from_secs(60);

#[derive(Clone)]
pub(crate) struct Notice {
    pub(crate) text: String,
    pub(crate) is_error: bool,
    pub(crate) handout: Option<Handout>,
}

/// What an admin is to pass on to a user.
#[derive(Clone)]
pub(crate) enum Handout {
    Password(Password),
    /// The token of an invitation.
    Invitation(Password),
}

#[derive(Default)]
pub(crate) struct Notices(Mutex<HashMap<String, VecDeque<Kept>>>);

struct Kept {
    mark: Option<String>,
    since: Instant,
    notice: Notice,
}

impl Notices {
    /// `mark` is that of the form, and is in the address of the page that follows.
    pub(crate) fn put(&self, user: &str, mark: Option<&str>, notice: Notice) {
        let mut all = self.0.lock();
        all.retain(|_, own| own.back().is_some_and(Kept::is_fresh));
        let own = all.entry(user.to_owned()).or_default();
        own.retain(|it| it.mark.as_deref() != mark);
        if own.len() == MAX_NOTICES {
            own.pop_front();
        }
        own.push_back(Kept {
            mark: mark.map(str::to_owned),
            since: Instant::now(),
            notice,
        });
    }

    /// One with a mark stays, since a double click loads its page twice.
    pub(crate) fn get(&self, user: &str, mark: Option<&str>) -> Option<Notice> {
        let mut all = self.0.lock();
        let own = all.get_mut(user)?;
        own.retain(Kept::is_fresh);
        let index = own.iter().position(|it| it.mark.as_deref() == mark)?;
        match mark {
            Some(_) => Some(own[index].notice.clone()),
            None => own.remove(index).map(|it| it.notice),
        }
    }
}

impl Kept {
    fn is_fresh(&self) -> bool {
        self.since.elapsed() < KEPT_FOR
    }
}

impl From<String> for Notice {
    fn from(text: String) -> Self {
        Self {
            text,
            is_error: false,
            handout: None,
        }
    }
}
