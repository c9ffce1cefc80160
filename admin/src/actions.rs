//! What the forms do. Success leads to a page with a notice; a refusal shows the form again.

use std::collections::HashMap;

use axum::extract::{Path, State};
use axum::http::StatusCode;
use axum::response::{IntoResponse, Redirect, Response};
use bouncer::{Control, NetworkChange, Operation, Outcome};
use parking_lot::Mutex;

use crate::fields::Fields;
use crate::guard::{Admin, Submitted};
use crate::{Failure, Shared, Site, pages};

/// For each admin, the result of their last action, until a page has shown it.
#[derive(Default)]
pub(crate) struct Notices(Mutex<HashMap<String, String>>);

impl Notices {
    pub(crate) fn take(&self, admin: &Admin) -> Option<String> {
        self.0.lock().remove(&admin.0)
    }

    fn put(&self, admin: &Admin, notice: String) {
        self.0.lock().insert(admin.0.clone(), notice);
    }
}

type Answer = Result<Response, Failure>;

pub(crate) async fn add_user(
    State(site): Shared,
    Submitted(admin, form): Submitted<Fields>,
) -> Answer {
    let name = form.name.trim().to_owned();
    let page = format!("/users/{name}");
    let add = Operation::AddUser {
        name,
        password: form.password.as_str().into(),
        admin: form.admin.is_some(),
    };
    match carry_out(&site, &admin, add).await {
        Ok(()) => Ok(Redirect::to(&page).into_response()),
        Err(reason) => refused(pages::render_new_user(&site, &admin, Some(reason), form)?),
    }
}

pub(crate) async fn on_user(
    State(site): Shared,
    Path(name): Path<String>,
    Submitted(admin, form): Submitted<Fields>,
) -> Answer {
    let user = name.clone();
    let operation = match form.action.as_str() {
        "disable" | "remove" if name.eq_ignore_ascii_case(&admin.0) => {
            let reason = "That would lock you out. Use another admin account, or the command line.";
            return refused(
                pages::render_user(&site, &admin, name, Some(reason.to_owned()), form).await?,
            );
        }
        "disable" | "enable" => Operation::SetDisabled {
            user,
            disabled: form.action == "disable",
        },
        "password" => Operation::SetPassword {
            user,
            password: form.password.as_str().into(),
        },
        "remove" => Operation::RemoveUser { user },
        _ => return Err(unknown_action()),
    };
    finish(&site, &admin, name, operation, form).await
}

pub(crate) async fn add_network(
    State(site): Shared,
    Path(user): Path<String>,
    Submitted(admin, form): Submitted<Fields>,
) -> Answer {
    let given = |text: &str| Some(text.trim().to_owned()).filter(|text| !text.is_empty());
    let mut settings = NetworkChange::default();
    settings.servers = Some(form.servers.split([',', ' ']).filter_map(given).collect());
    settings.nick = given(&form.nick);
    settings.fingerprint = given(&form.fingerprint);
    settings.passphrase = Some(form.password.as_str().into());
    let add = Operation::AddNetwork {
        user: user.clone(),
        name: form.name.trim().to_owned(),
        settings,
    };
    finish(&site, &admin, user, add, form).await
}

pub(crate) async fn on_network(
    State(site): Shared,
    Path((name, network)): Path<(String, String)>,
    Submitted(admin, form): Submitted<Fields>,
) -> Answer {
    let user = name.clone();
    let action = match form.action.as_str() {
        "connect" => Some(Control::Connect),
        "reconnect" => Some(Control::Reconnect),
        "detach" => Some(Control::Detach),
        "disconnect" => Some(Control::Disconnect),
        "remove" => None,
        _ => return Err(unknown_action()),
    };
    let operation = match action {
        Some(action) => Operation::Control {
            user,
            network,
            action,
        },
        None => Operation::RemoveNetwork { user, network },
    };
    finish(&site, &admin, name, operation, form).await
}

async fn finish(
    site: &Site,
    admin: &Admin,
    user: String,
    operation: Operation,
    form: Fields,
) -> Answer {
    let page = match operation {
        // The overview refreshes itself, and so shows how a session's change goes on.
        Operation::RemoveUser { .. } | Operation::Control { .. } => "/".to_owned(),
        _ => format!("/users/{user}"),
    };
    match carry_out(site, admin, operation).await {
        Ok(()) => Ok(Redirect::to(&page).into_response()),
        Err(reason) => refused(pages::render_user(site, admin, user, Some(reason), form).await?),
    }
}

async fn carry_out(site: &Site, admin: &Admin, operation: Operation) -> Result<(), String> {
    let outcome = site.services.bouncer.execute(operation).await;
    if let Outcome::Done(sentence) = outcome.map_err(|error| format!("Not done: {error}."))? {
        tracing::info!("{} on the admin page: {sentence}", admin.0);
        site.notices.put(admin, sentence);
    }
    Ok(())
}

fn refused(page: impl IntoResponse) -> Answer {
    Ok((StatusCode::UNPROCESSABLE_ENTITY, page).into_response())
}

fn unknown_action() -> Failure {
    Failure(
        StatusCode::BAD_REQUEST,
        "There is no such action.".to_owned(),
    )
}
