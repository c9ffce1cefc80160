//! Gets and renews the certificate by ACME (RFC 8555). Whatever fails, the listeners keep the one
//! that they have.

mod https;
mod order;
mod proofs;

use std::path::PathBuf;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use anyhow::{Context, Result};
use config::{Acme, Setup};
use parking_lot::Mutex;
use sha2::{Digest, Sha256};
use tokio::sync::watch;
use tokio::time::sleep;
use zeroize::Zeroizing;

pub(super) use self::proofs::PROTOCOL;
use self::proofs::Proofs;
use super::chain::{Chain, DIRECTORY, ISSUED};
use crate::private_file;

const FIRST_PAUSE: Duration = Duration::from_secs(5);
/// Let's Encrypt allows five failed proofs an hour, and each attempt has two.
const PAUSE_WHEN_REFUSED: Duration = Duration::from_secs(30 * 60);
const LONGEST_PAUSE: Duration = Duration::from_secs(6 * 3600);
/// Timers stand still while a machine sleeps, so the date is looked at this often.
const LOOK_EVERY: Duration = Duration::from_secs(3600);

type InUse = watch::Sender<Arc<Chain>>;
/// A certificate that is in use, but could not be written. Ordering it again would not help.
type Unsaved = Option<Zeroizing<String>>;

#[derive(Debug)]
pub(super) struct Renewal {
    dir: PathBuf,
    settings: watch::Sender<Acme>,
    pub(super) proofs: Proofs,
    failure: Mutex<Option<String>>,
}

impl Renewal {
    pub(super) fn new(setup: &Setup) -> Self {
        Self {
            dir: setup.data_dir.join(DIRECTORY),
            settings: watch::Sender::new(setup.acme.clone()),
            proofs: Proofs::default(),
            failure: Mutex::default(),
        }
    }

    /// This also ends the pause after a failure.
    pub(super) fn set(&self, acme: &Acme) {
        self.settings.send_replace(acme.clone());
    }

    /// A sentence, if the last attempt failed.
    pub(super) fn failure(&self) -> Option<String> {
        let is_on = self.settings.borrow().is_on();
        self.failure.lock().clone().filter(|_| is_on)
    }

    pub(super) async fn run(&self, in_use: &InUse) {
        let mut settings = self.settings.subscribe();
        let (mut unsaved, mut back_off) = (None, Duration::ZERO);
        loop {
            let acme = settings.borrow_and_update().clone();
            let outcome = match acme.is_on() {
                true => self.renew(&acme, in_use, &mut unsaved).await,
                false => Ok(LOOK_EVERY),
            };
            self.proofs.clear();
            let pause = match outcome {
                Ok(left) => {
                    (back_off, *self.failure.lock()) = (Duration::ZERO, None);
                    left.min(LOOK_EVERY)
                }
                Err(error) => {
                    let warning = warning(&acme, &in_use.borrow(), &unsaved, &error);
                    *self.failure.lock() = Some(warning.clone());
                    tracing::warn!("{warning}");
                    back_off = (back_off * 2).clamp(least_pause(&error), LONGEST_PAUSE);
                    back_off
                }
            };
            tokio::select! {
                () = sleep(pause) => {}
                _ = settings.changed() => {}
            }
        }
    }

    /// Does what is due, and gives the time until more is.
    async fn renew(&self, acme: &Acme, in_use: &InUse, unsaved: &mut Unsaved) -> Result<Duration> {
        let (label, path) = (label(acme), self.dir.join(ISSUED));
        let left = || time_left(&in_use.borrow(), &label);
        if left().is_none() {
            *unsaved = None;
            let pem = order::obtain(acme, &self.dir, &self.proofs).await?;
            if *self.settings.borrow() != *acme {
                return Ok(Duration::ZERO);
            }
            let text = Zeroizing::new(format!("{label}\n{}", *pem));
            let chain = Arc::new(Chain::issued(path.clone(), &text)?);
            in_use.send_replace(chain.clone());
            chain.announce("got");
            *unsaved = Some(text);
        }
        if let Some(text) = unsaved {
            private_file::write(&path, text.as_bytes())?;
            *unsaved = None;
        }
        left().context("the new one is near its end already (is this machine's clock right?)")
    }
}

fn warning(acme: &Acme, chain: &Chain, unsaved: &Unsaved, error: &anyhow::Error) -> String {
    let state = match (unsaved, &chain.order) {
        (Some(_), _) => "is in use, but is not saved".to_owned(),
        (None, None) => "could not be got, so a self-signed one is in use".to_owned(),
        (None, Some(_)) => format!(
            "could not be renewed, so the one that ends on {} stays in use",
            chain.certificates[0].last_day()
        ),
    };
    // The authority's words are foreign text.
    let cause = format!("{error:#}").replace(char::is_control, " ");
    format!(
        "The TLS certificate for {} {state}: {cause:.1000} (silcbnc keeps trying; to try now, \
         run: silcbnc reload)",
        order::names(acme).join(", ")
    )
}

fn least_pause(error: &anyhow::Error) -> Duration {
    match error.downcast_ref() {
        Some(instant_acme::Error::Api(problem)) if is_lasting(problem) => PAUSE_WHEN_REFUSED,
        _ if error.is::<order::Unproven>() => PAUSE_WHEN_REFUSED,
        _ => FIRST_PAUSE,
    }
}

/// A stale nonce or a fault of the authority's own passes soon.
fn is_lasting(problem: &instant_acme::Problem) -> bool {
    let kind = problem.r#type.as_deref().unwrap_or_default();
    !kind.ends_with(":badNonce") && !kind.ends_with(":serverInternal")
}

/// The file's first line, by which a change of names or authority shows.
fn label(acme: &Acme) -> String {
    let digest = Sha256::digest(format!(
        "{} {}",
        acme.directory,
        order::names(acme).join(" ")
    ));
    let hex: String = digest.iter().map(|byte| format!("{byte:02x}")).collect();
    format!("# order {hex}")
}

/// How long a certificate may stay, if it is the one that is wanted and is not due.
fn time_left(chain: &Chain, label: &str) -> Option<Duration> {
    let due = chain.certificates[0].renewal_time();
    let left = due.duration_since(SystemTime::now()).ok();
    left.filter(|_| chain.order.as_deref() == Some(label))
}
