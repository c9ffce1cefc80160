//! Where a user's notifications go. Only they see and set it: a webhook gets the text of their
//! messages.

use std::collections::BTreeMap;
use std::time::Duration;

use bouncer::{Operation, Outcome};
use tokio::time::{Instant, timeout_at};

use super::subject::Subject;
use crate::call::Call;
use crate::failure::{Answer, Failure};

/// For all networks together, so that a busy session does not hold up the page.
const PATIENCE: Duration = Duration::from_secs(2);

pub(super) const ACTIONS: [&str; 5] = [
    "webhook",
    "remove-destination",
    "test",
    "highlight",
    "unhighlight",
];

/// Those of one network.
pub(super) struct Notifications<'a> {
    pub(super) network: &'a str,
    pub(super) destinations: BTreeMap<u64, String>,
    pub(super) highlights: Vec<String>,
}

pub(super) async fn all<'a>(call: &Call, subject: &'a Subject) -> Vec<Notifications<'a>> {
    let (mut all, deadline) = (Vec::new(), Instant::now() + PATIENCE);
    for network in subject.user.networks.iter().filter(|_| subject.is_own) {
        let show = Operation::ShowNotifications {
            user: subject.name(),
            network: network.name.clone(),
        };
        if let Ok(Ok(Outcome::Notifications {
            destinations,
            highlights,
            ..
        })) = timeout_at(deadline, call.bouncer().execute(show)).await
        {
            all.push(Notifications {
                network: &network.name,
                destinations,
                highlights,
            });
        }
    }
    all
}

pub(super) async fn act(call: &Call, subject: &Subject) -> Answer {
    if !subject.is_own {
        return Err(Failure::refusal("notifications are each user's own to set"));
    }
    let (user, form) = (subject.name(), &call.form);
    let (network, path) = (
        form.given("network"),
        format!("{}#notifications", subject.path),
    );
    let operation = match form.action() {
        "webhook" => Operation::SetWebhook {
            user,
            network,
            url: form.get("url").into(),
        },
        "remove-destination" => Operation::RemoveDestination {
            user,
            network: network.unwrap_or_default(),
            id: form.get("id").parse().map_err(Failure::refusal)?,
        },
        "test" => {
            let test = Operation::TestNotifications {
                user,
                network: network.unwrap_or_default(),
            };
            // It is no change, and its result is not for the log.
            return match call
                .bouncer()
                .execute(test)
                .await
                .map_err(Failure::of_form)?
            {
                Outcome::Done(lines) => Ok(call.go_on(lines.into(), &path)),
                _ => Err(Failure::unexpected()),
            };
        }
        action => Operation::SetHighlight {
            user,
            network,
            word: form.get("word").to_owned(),
            highlight: action == "highlight",
        },
    };
    call.carry_out(operation, &path).await
}
