//! One chronological record for each test of what every party sent, saw and logged.

use std::cell::RefCell;
use std::collections::VecDeque;
use std::fmt::Display;
use std::sync::Arc;
use std::time::Instant;
use std::{env, thread};

use super::wait::Watched;

const LINES: usize = 200;
const WIDTH: usize = 400;

thread_local! {
    static CURRENT: RefCell<Option<Arc<Transcript>>> = const { RefCell::new(None) };
}

pub(super) struct Transcript {
    start: Instant,
    live: bool,
    lines: Watched<VecDeque<String>>,
}

impl Transcript {
    /// Starts the transcript of the test on this thread.
    pub(super) fn begin() -> Arc<Self> {
        let transcript = Arc::new(Self {
            start: Instant::now(),
            live: env::var_os("E2E_TRANSCRIPT").is_some(),
            lines: Watched::default(),
        });
        CURRENT.set(Some(transcript.clone()));
        transcript
    }

    pub(super) fn report(&self) -> String {
        self.lines.with(|lines| lines.make_contiguous().join("\n"))
    }
}

/// Adds to the transcript of the running test.
pub(crate) fn note(who: &str, what: impl Display) {
    let Some(transcript) = CURRENT.with_borrow(Clone::clone) else {
        return eprintln!("{who} {what}");
    };
    let seconds = transcript.start.elapsed().as_secs_f64();
    for line in what.to_string().lines() {
        let line = &line[..line.floor_char_boundary(WIDTH)];
        let line = format!("{seconds:7.3} {who} {line}");
        if transcript.live {
            eprintln!("{line}");
        }
        transcript.lines.with(|lines| {
            if lines.len() == LINES {
                lines.pop_front();
            }
            lines.push_back(line);
        });
    }
}

/// Starts a thread that writes to the same transcript.
pub(crate) fn spawn(work: impl FnOnce() + Send + 'static) -> thread::JoinHandle<()> {
    thread::spawn(inherit(work))
}

/// Makes work for another thread write to the same transcript.
pub(crate) fn inherit<T>(work: impl FnOnce() -> T) -> impl FnOnce() -> T {
    let transcript = CURRENT.with_borrow(Clone::clone);
    move || {
        CURRENT.set(transcript);
        work()
    }
}
