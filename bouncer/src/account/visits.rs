//! The browsers that are logged in. A *visit* is one such login.
//!
//! Each user's visits are in a file of their own, so that they outlast a restart. They are also in
//! memory, so that an operator can log in to see that the disk is full. All methods block.

use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::{fs, io};

use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use store::{User, UserId};

use super::token::{Token, digest};

const DIRECTORY: &str = "visits";
/// For each user. One more ends the oldest.
const MAX_VISITS: usize = 32;

#[derive(Default)]
pub(crate) struct Visits(Mutex<HashMap<UserId, Arc<Own>>>);

/// One user's, oldest first, once their file has been read.
type Own = Mutex<Option<Vec<Visit>>>;

#[derive(Serialize, Deserialize)]
struct Visit {
    token: String,
    /// A digest of the password's hash, by which a change of password ends the visit.
    password: String,
    /// In Unix milliseconds.
    expires: i64,
}

impl Visits {
    pub(crate) fn start(&self, data: &Path, user: &User, token: Token, (now, expires): (i64, i64)) {
        let password = digest(&user.password_hash);
        self.change(data, user.id, |visits| {
            visits.retain(|it| now < it.expires && it.password == password);
            visits.drain(..visits.len().saturating_sub(MAX_VISITS - 1));
            visits.push(Visit {
                token: token.digest,
                password,
                expires,
            });
        });
    }

    /// When the visit ends, if it is still on.
    pub(crate) fn find(&self, data: &Path, user: &User, token: &Token, now: i64) -> Option<i64> {
        let password = digest(&user.password_hash);
        self.with(data, user.id, |visits| {
            let visit = visits.iter().find(|it| token.has(&it.token))?;
            (now < visit.expires && visit.password == password).then_some(visit.expires)
        })
    }

    pub(crate) fn end(&self, data: &Path, token: &Token) {
        self.change(data, token.user, |visits| {
            visits.retain(|it| !token.has(&it.token));
        });
    }

    pub(crate) fn end_all(&self, data: &Path, user: UserId) {
        self.change(data, user, Vec::clear);
    }

    fn change(&self, data: &Path, user: UserId, change: impl FnOnce(&mut Vec<Visit>)) {
        self.with(data, user, |visits| {
            change(visits);
            let path = path(data, user);
            let saved = match visits.is_empty() {
                true => remove(&path),
                // The old file may hold a visit that has ended, and must not bring it back.
                false => save(&path, visits).inspect_err(|_| _ = remove(&path)),
            };
            if let Err(error) = saved {
                tracing::warn!("cannot save web logins in {}: {error}", path.display());
            }
        });
    }

    /// A file that is missing or damaged holds none.
    fn with<T>(&self, data: &Path, user: UserId, job: impl FnOnce(&mut Vec<Visit>) -> T) -> T {
        let read = || serde_json::from_slice(&fs::read(path(data, user)).ok()?).ok();
        let own = self.0.lock().entry(user).or_default().clone();
        job(own.lock().get_or_insert_with(|| read().unwrap_or_default()))
    }
}

fn path(data: &Path, user: UserId) -> PathBuf {
    data.join(DIRECTORY).join(format!("{user}.json"))
}

fn save(path: &Path, visits: &[Visit]) -> io::Result<()> {
    disk::create_dir(path.parent().unwrap_or(path))?;
    disk::write(path, &serde_json::to_vec(visits)?[..])
}

fn remove(path: &Path) -> io::Result<()> {
    match fs::remove_file(path) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(()),
        removed => removed.and_then(|()| disk::sync_dir(path.parent().unwrap_or(path))),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn user(id: i64, password_hash: &str) -> User {
        User {
            id: UserId(id),
            name: "me".into(),
            password_hash: password_hash.into(),
            admin: false,
            disabled: false,
            history: true,
            certificates: Vec::new(),
        }
    }

    fn start(visits: &Visits, data: &Path, user: &User) -> Token {
        let (token, text) = Token::new(user.id);
        visits.start(data, user, token, (0, 100));
        Token::parse(text.as_str()).unwrap()
    }

    #[test]
    fn a_visit_outlasts_a_restart_but_not_its_time_its_password_or_its_end() {
        let (dir, me) = (tempfile::tempdir().unwrap(), user(1, "old"));
        let token = start(&Visits::default(), dir.path(), &me);
        let find = |user: &User, now| Visits::default().find(dir.path(), user, &token, now);
        assert_eq!(find(&me, 99), Some(100));
        assert_eq!(find(&me, 100), None);
        assert_eq!(find(&user(1, "new"), 0), None);
        Visits::default().end(dir.path(), &token);
        assert_eq!(find(&me, 0), None);
    }

    #[test]
    fn one_visit_too_many_ends_only_that_user_s_oldest() {
        let (dir, visits) = (tempfile::tempdir().unwrap(), Visits::default());
        let (me, other) = (user(1, "a"), user(2, "b"));
        let theirs = start(&visits, dir.path(), &other);
        let mine = [(); MAX_VISITS + 1].map(|()| start(&visits, dir.path(), &me));
        let is_on = |user, token| visits.find(dir.path(), user, token, 0).is_some();
        assert!(!is_on(&me, &mine[0]) && is_on(&me, &mine[1]) && is_on(&other, &theirs));
    }

    #[test]
    fn a_failing_disk_lets_visits_start_and_brings_no_ended_one_back() {
        let (dir, visits, me) = (
            tempfile::tempdir().unwrap(),
            Visits::default(),
            user(1, "a"),
        );
        let ended = start(&visits, dir.path(), &me);
        fs::create_dir(dir.path().join("visits/1.json.partial")).unwrap();
        let unsaved = start(&visits, dir.path(), &me);
        visits.end(dir.path(), &ended);
        assert!(visits.find(dir.path(), &me, &unsaved, 0).is_some());
        assert_eq!(Visits::default().find(dir.path(), &me, &ended, 0), None);
    }
}
