//! Starts a bouncer. It stands above the commands, so that it can lend them to the sessions.

use std::sync::Arc;

use crate::{Bouncer, commands};

impl Bouncer {
    /// Starts a session for every network of every enabled user. They connect in the background.
    pub async fn start(&self) -> Result<(), store::Error> {
        let whole = Arc::downgrade(&self.0);
        self.0.sessions.lend_service(move |session, ticket, line| {
            if let Some(whole) = whole.upgrade() {
                commands::run_service(&Self(whole), session, ticket, line);
            }
        });
        self.start_sessions().await
    }
}
