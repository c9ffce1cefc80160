//! The state of the whole process, and what in it needs attention.

use std::sync::Arc;

use bouncer::{Bouncer, NetworkStatus, OperationError, SessionState, Status};
use serde::{Deserialize, Serialize};
use server::network::Present;
use server::{Overview, Server};

/// A server that goes down fails all its sessions at once.
const MAX_PROBLEMS: usize = 10;

/// The parts of a process that can be watched and managed.
#[derive(Clone)]
pub struct Services {
    /// The bouncer.
    pub bouncer: Bouncer,
    /// The built-in server, if it runs.
    pub server: Option<Arc<Server>>,
}

/// What `/api/status` and `silcbnc status --json` give. It holds no message text and no secret.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Report {
    /// The version of silcbnc.
    pub version: String,
    /// Whether it is running and saving, as `/healthz` tells.
    pub healthy: bool,
    /// What needs attention, a sentence each. They may quote a server, so escape them.
    pub problems: Vec<String>,
    /// Users, sessions, traffic and events.
    #[serde(flatten)]
    pub bouncer: Status,
    /// The built-in server, if it runs.
    pub server: Option<server::Status>,
    /// Everyone on it, once [`Self::add_server`] has been told.
    #[serde(default)]
    pub server_clients: Vec<Present>,
}

impl Report {
    /// Adds what the built-in server says of itself, or why it says nothing. It may run in another
    /// process.
    pub fn add_server(&mut self, overview: Result<Overview, String>) {
        let overview = match overview {
            Ok(overview) => overview,
            Err(cause) => {
                return self.problems.push(format!(
                    "Who is on the built-in server is not known: {cause}"
                ));
            }
        };
        self.server_clients = overview.clients;
        if self.server.is_none() {
            self.server = overview.status;
            self.problems.extend(unsaved(&self.server));
        }
        if self.server.is_none() && self.bouncer.running {
            let problem = "The built-in server is not running (start it with: silcbnc server)";
            self.problems.push(problem.to_owned());
        }
    }
}

impl Services {
    /// A snapshot of everything.
    pub async fn report(&self) -> Result<Report, OperationError> {
        let status = self.bouncer.status().await?;
        let server = self.server.as_ref().map(|server| server.status());
        let mut problems = problems(&status);
        problems.extend(unsaved(&server));
        Ok(Report {
            version: env!("CARGO_PKG_VERSION").to_owned(),
            healthy: self.is_healthy(),
            problems,
            bouncer: status,
            server,
            server_clients: Vec::new(),
        })
    }

    /// Whether the bouncer is running, and it and the server are saving.
    pub fn is_healthy(&self) -> bool {
        self.bouncer.is_healthy() && self.server.iter().all(|server| server.is_saving())
    }
}

/// Whether a session is off the network against its user's will.
pub(crate) fn is_failing(network: &NetworkStatus) -> bool {
    match network.session.state {
        SessionState::Retrying | SessionState::Blocked => true,
        SessionState::Connecting => network.session.last_error.is_some(),
        _ => false,
    }
}

fn unsaved(server: &Option<server::Status>) -> Option<String> {
    let error = server.as_ref()?.save_error.as_ref()?;
    Some(format!(
        "The built-in server's channels are not being saved: {error}"
    ))
}

fn problems(status: &Status) -> Vec<String> {
    let store = status
        .store_error
        .iter()
        .map(|error| format!("Scrollback is not being saved: {error}"));
    let sessions = status.users.iter().flat_map(|user| {
        user.networks
            .iter()
            .filter(|network| is_failing(network))
            .map(|network| {
                let cause = network
                    .session
                    .last_error
                    .as_deref()
                    .unwrap_or("no cause is known");
                format!(
                    "{}/{} is {}: {cause}",
                    user.name, network.name, network.session.state
                )
            })
    });
    let mut all = store.chain(sessions);
    let mut problems: Vec<_> = all.by_ref().take(MAX_PROBLEMS).collect();
    match all.count() {
        0 => {}
        more => problems.push(format!("Further sessions that are failing: {more}")),
    }
    problems
}
