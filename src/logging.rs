//! The log, which goes to standard error.

use std::env;
use std::io::{self, IsTerminal};
use std::sync::OnceLock;

use config::{Log, LogFormat, LogLevel};
use tracing::level_filters::LevelFilter;
use tracing_subscriber::filter::Targets;
use tracing_subscriber::prelude::*;
use tracing_subscriber::{Registry, reload};

static FILTER: OnceLock<reload::Handle<Targets, Registry>> = OnceLock::new();

pub(crate) fn start(log: &Log) {
    let (filter, handle) = reload::Layer::new(filter(log.level));
    if FILTER.set(handle).is_err() {
        return set_level(log.level);
    }
    let lines = tracing_subscriber::fmt::layer()
        .with_writer(io::stderr)
        .with_target(false)
        .log_internal_errors(false)
        .with_ansi(io::stderr().is_terminal() && env::var_os("NO_COLOR").is_none());
    let lines = match log.format {
        LogFormat::Json => lines.json().flatten_event(true).boxed(),
        // systemd's journal has the time already.
        _ if env::var_os("JOURNAL_STREAM").is_some() && !io::stderr().is_terminal() => {
            lines.without_time().boxed()
        }
        _ => lines.boxed(),
    };
    tracing_subscriber::registry()
        .with(filter)
        .with(lines)
        .init();
}

pub(crate) fn set_level(level: LogLevel) {
    let _ = FILTER.get().map(|handle| handle.reload(filter(level)));
}

fn filter(level: LogLevel) -> Targets {
    let level = level.as_str().parse().unwrap_or(LevelFilter::INFO);
    // A library's detail could show what passes through it, passwords included.
    Targets::new()
        .with_default(level.min(LevelFilter::WARN))
        .with_target("silcbnc", level)
}
