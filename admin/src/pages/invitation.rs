//! `/invite/TOKEN`, where a guest chooses a password. Looking at it spends nothing, since chat
//! programs fetch links for their previews.

use askama::Template;
use axum::extract::{Path, Request};
use axum::http::StatusCode;
use axum::response::IntoResponse;
use bouncer::Operation;

use crate::access::{cookie, guard};
use crate::call::redirect;
use crate::caller::Caller;
use crate::failure::{Answer, Failure};
use crate::fields::Fields;
use crate::frame::{self, Frame};
use crate::repeats::Click;

#[derive(Template)]
#[template(path = "invitation.html")]
struct Page {
    frame: Frame,
    user: String,
}

pub(crate) async fn show(caller: Caller, Path(token): Path<String>) -> Answer {
    let (frame, user) = (Frame::new(&caller.site), guest(&caller, &token).await?);
    frame::show(&Page { frame, user })
}

pub(crate) async fn accept(caller: Caller, Path(token): Path<String>, request: Request) -> Answer {
    caller.check_site()?;
    let (site, form) = (caller.site.clone(), Fields::of_body(request).await?);
    let click = Click::of(&caller.path, &form);
    if let Some(answer) = site.repeats.earlier(click).await {
        return Ok(answer);
    }
    let user = guest(&caller, &token).await?;
    let work = choose_password(caller, token, user.clone(), form.clone());
    let work = async { work.await.into_response() };
    let answer = site.repeats.run(&user, click, work).await;
    let Some(failure) = answer.extensions().get::<Failure>().cloned() else {
        return Ok(answer);
    };
    let mut frame = Frame::new(&site);
    frame.refused = Some((form, failure));
    Ok((answer.status(), frame::show(&Page { frame, user })?).into_response())
}

/// Whom the link is for. Its text says nothing of which accounts there are.
async fn guest(caller: &Caller, token: &str) -> Result<String, Failure> {
    let reason = "This link has been used, has expired or is not whole. If you have chosen a \
                  password with it, log in. Otherwise ask for a new link.";
    let guest = caller.site.services.bouncer.guest(token).await?;
    guest.ok_or_else(|| Failure::new(StatusCode::NOT_FOUND, reason))
}

async fn choose_password(caller: Caller, token: String, user: String, form: Fields) -> Answer {
    let accept = Operation::AcceptInvitation {
        token: token.into(),
        password: form.new_password()?,
    };
    let accepted = caller.site.services.bouncer.execute(accept).await;
    accepted.map_err(Failure::of_form)?;
    let welcome = format!("Welcome, {user}. Your password is set; now connect a device.");
    let response = redirect(
        &caller.site,
        &user,
        &form,
        welcome.into(),
        "/account#connect",
    );
    // Failing this, the login page is next, and the password works there.
    match guard::authenticate(&caller, &user, form.get("password")).await {
        Ok(account) => Ok(cookie::start(&caller, &account, cookie::SHORT, response).await),
        Err(_) => Ok(response),
    }
}
