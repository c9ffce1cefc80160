//! What the forms on a user's page do to the account.

use bouncer::{LoginError, Operation};

use super::new_user::{invite, validity, with_password};
use super::notifications;
use super::subject::{self, Subject};
use crate::access::{cookie, guard};
use crate::call::Call;
use crate::failure::{Answer, Failure};

pub(crate) async fn act(call: Call, subject: Subject) -> Answer {
    let (user, form) = (subject.name(), &call.form);
    let (operation, section) = match form.action() {
        "password" if subject.is_own => return change_own_password(&call, &subject).await,
        action @ ("history-on" | "history-off") => {
            let history = action == "history-on";
            (Operation::SetHistory { user, history }, "scrollback")
        }
        "add-certificate" => {
            let fingerprint = fingerprint(&call)?;
            let add = Operation::AddCertificate { user, fingerprint };
            (add, "certificates")
        }
        "remove-certificate" => {
            let fingerprint = form.get("fingerprint").to_owned();
            let remove = Operation::RemoveCertificate { user, fingerprint };
            (remove, "certificates")
        }
        action if notifications::ACTIONS.contains(&action) => {
            return notifications::act(&call, &subject).await;
        }
        _ => return manage(&call, &subject).await,
    };
    let path = format!("{}#{section}", subject.path);
    call.carry_out(operation, &path).await
}

/// What only an admin does, and only to another's account. So one admin is always left.
async fn manage(call: &Call, subject: &Subject) -> Answer {
    let (user, action) = (subject.name(), call.form.action());
    if subject.is_own && ["disable", "remove", "demote", "invite"].contains(&action) {
        return Err(Failure::refusal(match call.account.is_admin() {
            true => "that would lock you out; use another admin account, or the command line",
            false => "only an admin can do that",
        }));
    }
    let _turn = call.site().turn.acquire().await;
    let own = subject::status(call, call.account.name()).await?;
    if !own.admin || own.disabled || own.invited_until.is_some() {
        return Err(Failure::refusal("only an admin can do that"));
    }
    let notice = match action {
        "password" => {
            with_password(call, |password| Operation::SetPassword { user, password }).await?
        }
        "invite" => {
            let valid_for = validity(&call.form)?;
            invite(call, Operation::Reinvite { user, valid_for }).await?
        }
        "disable" | "enable" => {
            let disabled = action == "disable";
            let set = Operation::SetDisabled { user, disabled };
            call.change(set).await?.into()
        }
        "promote" | "demote" => {
            let admin = action == "promote";
            let set = Operation::SetAdmin { user, admin };
            call.change(set).await?.into()
        }
        "remove" => return call.carry_out(Operation::RemoveUser { user }, "/").await,
        _ => return Err(Failure::unknown_action()),
    };
    Ok(call.go_on(notice, &subject.path))
}

/// The change ends all of the user's visits, so this browser gets a new one.
async fn change_own_password(call: &Call, subject: &Subject) -> Answer {
    let (caller, form, user) = (&call.caller, &call.form, subject.name());
    // A script has just shown the present password, and makes no slip in typing the new one.
    let password = match call.visit.is_none() && !form.has("current") {
        true => form.get("password").into(),
        false => match guard::authenticate(caller, &user, form.get("current")).await {
            Ok(_) => form.new_password()?,
            Err(LoginError::Refused) => {
                let reason = "that is not your present password";
                return Err(Failure::of_field("current", reason));
            }
            Err(error) => return Err(Failure::refusal(error)),
        },
    };
    let set = Operation::SetPassword { user, password };
    let response = call.carry_out(set, &subject.path).await?;
    let Some(left) = call.visit else {
        return Ok(response);
    };
    match guard::authenticate(caller, &subject.user.name, form.get("password")).await {
        Ok(account) => Ok(cookie::start(caller, &account, left, response).await),
        Err(_) => Ok(response),
    }
}

/// What was pasted may hold a private key too, so no error quotes it.
fn fingerprint(call: &Call) -> Result<String, Failure> {
    let text = call.form.get("certificate");
    let read = match config::pasted::hex::<32>(text) {
        Some(_) => Ok(text.to_owned()),
        None if text.contains("BEGIN") => call.site().daemon.fingerprint(text),
        None => Err(
            "give a SHA-256 fingerprint, which has 64 hex digits, or a certificate \
                     from its BEGIN line to its END line"
                .to_owned(),
        ),
    };
    read.map_err(|reason| Failure::of_field("certificate", reason))
}
