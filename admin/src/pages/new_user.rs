//! `/users`: invites someone, or adds them with a password.

use std::time::Duration;

use askama::Template;
use bouncer::{Operation, Outcome, Password};

use crate::call::Call;
use crate::failure::{Answer, Failure};
use crate::fields::Fields;
use crate::frame::{self, Frame};
use crate::notices::{Handout, Notice};

#[derive(Template)]
#[template(path = "new_user.html")]
struct NewUser {
    frame: Frame,
}

pub(crate) async fn show(call: Call) -> Answer {
    let frame = call.frame("/users");
    frame::show(&NewUser { frame })
}

pub(crate) async fn add(call: Call) -> Answer {
    let form = &call.form;
    let (name, admin) = (form.given("name").unwrap_or_default(), form.has("admin"));
    let page = format!("/users/{name}");
    let notice = match form.action() {
        "invite" => {
            let valid_for = validity(form)?;
            let operation = Operation::Invite {
                name,
                admin,
                valid_for,
            };
            invite(&call, operation).await
        }
        "add" => {
            let add = |password| Operation::AddUser {
                name,
                password,
                admin,
            };
            with_password(&call, add).await
        }
        _ => Err(Failure::unknown_action()),
    };
    Ok(call.go_on(notice?, &page))
}

/// Uses the form's password, or else makes one up and hands it out.
pub(super) async fn with_password(
    call: &Call,
    operation: impl FnOnce(Password) -> Operation,
) -> Result<Notice, Failure> {
    let typed = call.form.secret("password")?;
    let password = typed.clone().unwrap_or_else(Password::random);
    let sentence = call.change(operation(password.clone())).await?;
    Ok(Notice {
        handout: typed.is_none().then_some(Handout::Password(password)),
        ..sentence.into()
    })
}

/// Hands out the link that the operation makes.
pub(super) async fn invite(call: &Call, operation: Operation) -> Result<Notice, Failure> {
    let Outcome::Invited {
        sentence, token, ..
    } = call.execute(operation).await?
    else {
        return Err(Failure::unexpected());
    };
    Ok(Notice {
        handout: Some(Handout::Invitation(token)),
        ..sentence.into()
    })
}

pub(super) fn validity(form: &Fields) -> Result<Duration, Failure> {
    let text = form.find("valid_for").unwrap_or("7d");
    let refuse = |_| Failure::refusal(format!("{text:?} is not a time such as 12h or 7d"));
    humantime::parse_duration(text).map_err(refuse)
}
