//! The recent events that an operator should know of, for the log and the admin page.

use std::collections::VecDeque;

use parking_lot::Mutex;
use serde::{Deserialize, Serialize};

const KEPT: usize = 200;
const MAX_TEXT: usize = 400;

/// Something that happened. It holds no message text and no secret.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Incident {
    /// When, in Unix milliseconds.
    pub time: i64,
    /// Whether it needs attention.
    pub severity: Severity,
    /// The user, `user/network` or address concerned.
    pub subject: String,
    /// What happened. It may quote a server, so escape it.
    pub text: String,
}

/// How much an [`Incident`] matters.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Severity {
    /// Normal operation.
    Info,
    /// Something failed.
    Warning,
}

#[derive(Default)]
pub(crate) struct Journal(Mutex<VecDeque<Incident>>);

impl Journal {
    pub(crate) fn info(&self, subject: &str, text: &str) {
        self.add(Severity::Info, subject, text);
    }

    pub(crate) fn warn(&self, subject: &str, text: &str) {
        self.add(Severity::Warning, subject, text);
    }

    pub(crate) fn add(&self, severity: Severity, subject: &str, text: &str) {
        let (subject, text) = (one_line(subject), one_line(text));
        match severity {
            Severity::Info => tracing::info!("{subject}: {text}"),
            Severity::Warning => tracing::warn!("{subject}: {text}"),
        }
        let mut incidents = self.0.lock();
        incidents.truncate(KEPT - 1);
        incidents.push_front(Incident {
            time: crate::clock::unix_millis(),
            severity,
            subject,
            text,
        });
    }

    /// Newest first.
    pub(crate) fn recent(&self) -> Vec<Incident> {
        self.0.lock().iter().cloned().collect()
    }
}

/// Foreign text, made short and unable to start a log line of its own.
pub(crate) fn one_line(text: &str) -> String {
    let flat = |c: char| {
        if c.is_control() || c.is_whitespace() {
            ' '
        } else {
            c
        }
    };
    text.chars().take(MAX_TEXT).map(flat).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn keeps_the_newest_each_on_one_line() {
        let journal = Journal::default();
        (0..=KEPT).for_each(|n| journal.warn("me", &format!("{n}\r\n\u{1b}x")));
        let recent = journal.recent();
        assert_eq!((recent.len(), recent[0].text.as_str()), (KEPT, "200   x"));
    }
}
