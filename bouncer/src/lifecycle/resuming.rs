//! Learns for each server whether a detached session can be resumed there.
//!
//! A silcd under a router kills every session that it resumes. During a split, and just after its
//! start, it looks like a lone server, so what it has shown once is remembered for a while.

use silc::ServerKind;

use super::Step;

/// `ADDRESS=DAY` for each server that cannot resume, with the Unix day on which that last showed.
const UNRESUMABLE: &str = "unresumable";
const KEPT_DAYS: i64 = 30;
const DAY_MS: i64 = 86_400_000;

impl Step<'_> {
    /// Takes note of what the server in use has turned out to be.
    pub(crate) fn server_is(&mut self, kind: ServerKind) {
        match kind {
            ServerKind::UnderRouter => self.learn_resuming(false),
            ServerKind::Router => self.learn_resuming(true),
            _ => {}
        }
    }

    pub(super) fn learn_resuming(&mut self, works: bool) {
        let (address, today) = (self.life.server(self.saved).address, self.today());
        let others = self.unresumable().filter(|(other, _)| *other != address);
        let entries = others.chain((!works).then_some((&*address, today)));
        let text = Vec::from_iter(entries.map(|(address, day)| format!("{address}={day}")));
        let text = Some(text.join(" ")).filter(|text| !text.is_empty());
        self.saved.set_preference(UNRESUMABLE, text);
    }

    pub(super) fn can_resume(&self) -> bool {
        let address = self.life.server(self.saved).address;
        self.unresumable().all(|(other, _)| other != address)
    }

    fn unresumable(&self) -> impl Iterator<Item = (&str, i64)> {
        let entries = self.saved.preference(UNRESUMABLE).unwrap_or_default();
        entries.split(' ').filter_map(|entry| {
            let (address, day) = entry.rsplit_once('=')?;
            let is_recent = |day: &i64| self.today().saturating_sub(*day) <= KEPT_DAYS;
            Some((address, day.parse().ok().filter(is_recent)?))
        })
    }

    fn today(&self) -> i64 {
        self.now.unix_ms / DAY_MS
    }
}
