//! The user whom a page is about: the one that `/users/NAME` names, or under `/account` the one who
//! is logged in.

use std::collections::HashMap;
use std::sync::Arc;

use axum::extract::{FromRequestParts, Path};
use axum::http::StatusCode;
use axum::http::request::Parts;
use bouncer::{NetworkStatus, Operation, Outcome, ServerEntry, UserStatus};

use crate::call::Call;
use crate::failure::Failure;
use crate::site::Site;

pub(crate) struct Subject {
    pub(super) user: UserStatus,
    /// That of their page.
    pub(super) path: String,
    /// Whether it is the one who is logged in.
    pub(super) is_own: bool,
    network: Option<String>,
}

/// What the status leaves out of a network.
pub(super) struct Details {
    pub(super) has_passphrase: bool,
    pub(super) changed_key: Option<ServerEntry>,
    pub(super) devices: Vec<String>,
}

impl FromRequestParts<Arc<Site>> for Subject {
    type Rejection = Failure;

    async fn from_request_parts(parts: &mut Parts, site: &Arc<Site>) -> Result<Self, Failure> {
        let call = Call::from_request_parts(parts, site).await?;
        let names = Path::<HashMap<String, String>>::from_request_parts(parts, site).await;
        let Path(mut names) = names.map_err(|it| Failure::new(it.status(), it.body_text()))?;
        let named = names.remove("user");
        let user = status(&call, named.as_deref().unwrap_or(call.account.name())).await?;
        Ok(Self {
            path: named.map_or("/account".to_owned(), |_| format!("/users/{}", user.name)),
            is_own: user.name == call.account.name(),
            network: names.remove("network"),
            user,
        })
    }
}

impl Subject {
    pub(super) fn name(&self) -> String {
        self.user.name.clone()
    }

    /// The network that the path names.
    pub(super) fn network(&self) -> Result<&NetworkStatus, Failure> {
        let name = self.network.as_deref().unwrap_or_default();
        let mut networks = self.user.networks.iter();
        networks
            .find(|it| it.name.eq_ignore_ascii_case(name))
            .ok_or_else(|| {
                let reason = format!("{} has no network {name:?}.", self.user.name);
                Failure::new(StatusCode::NOT_FOUND, reason)
            })
    }

    pub(super) async fn details(
        &self,
        call: &Call,
        of: &NetworkStatus,
    ) -> Result<Details, Failure> {
        let (user, network) = (self.name(), of.name.clone());
        match call
            .bouncer()
            .execute(Operation::ShowNetwork { user, network })
            .await?
        {
            Outcome::Network {
                has_passphrase,
                changed_key,
                devices,
                ..
            } => Ok(Details {
                has_passphrase,
                changed_key,
                devices,
            }),
            _ => Err(Failure::unexpected()),
        }
    }
}

pub(super) async fn status(call: &Call, user: &str) -> Result<UserStatus, Failure> {
    let user = user.to_owned();
    match call.bouncer().execute(Operation::ShowUser { user }).await? {
        Outcome::User(user) => Ok(*user),
        _ => Err(Failure::unexpected()),
    }
}
