//! `/login` and `/logout`.

use askama::Template;
use axum::extract::Request;
use axum::http::StatusCode;
use axum::response::{IntoResponse, Redirect, Response};
use bouncer::{Account, LoginError};

use crate::access::{cookie, guard};
use crate::call::Call;
use crate::caller::Caller;
use crate::failure::{Answer, Failure};
use crate::fields::Fields;
use crate::frame::{self, Frame};
use crate::notices::Notice;

#[derive(Template)]
#[template(path = "login.html")]
struct Login<'a> {
    frame: Frame,
    next: Option<&'a str>,
}

#[derive(Template)]
#[template(path = "logout.html")]
struct Logout {
    frame: Frame,
}

pub(crate) async fn show(caller: Caller) -> Answer {
    let (next, mut frame) = (caller.query.path("next"), Frame::new(&caller.site));
    if let Some(visit) = cookie::visit(&caller).await? {
        return Ok(onward(&caller, &visit.account, next));
    }
    if caller.query.has("out") {
        frame.notice = Some("You have logged out.".to_owned().into());
    } else if caller.query.has("ended") {
        let text = "Not done: your login had ended. Log in, and try again.";
        frame.notice = Some(Notice {
            is_error: true,
            ..text.to_owned().into()
        });
    }
    frame::show(&Login { frame, next })
}

pub(crate) async fn log_in(caller: Caller, request: Request) -> Answer {
    caller.check_site()?;
    let mut form = Fields::of_body(request).await?;
    let checked = guard::authenticate(&caller, form.get("username"), form.get("password")).await;
    let failure = match checked {
        Ok(account) => {
            let time = match form.has("stay") {
                true => cookie::LONG,
                false => cookie::SHORT,
            };
            let response = onward(&caller, &account, form.path("next"));
            return Ok(cookie::start(&caller, &account, time, response).await);
        }
        Err(LoginError::Refused) => Failure {
            field: Some("password".to_owned()),
            ..Failure::new(StatusCode::FORBIDDEN, "Wrong user name or password.")
        },
        Err(error) => Failure {
            status: StatusCode::SERVICE_UNAVAILABLE,
            ..Failure::refusal(error)
        },
    };
    form.0.insert(0, ("action".to_owned(), "login".to_owned()));
    let (status, mut frame) = (failure.status, Frame::new(&caller.site));
    frame.refused = Some((form.clone(), failure));
    let next = form.path("next");
    Ok((status, frame::show(&Login { frame, next })?).into_response())
}

/// A link must not log anyone out, so this only asks.
pub(crate) async fn confirm(call: Call) -> Answer {
    let frame = call.frame("/logout");
    frame::show(&Logout { frame })
}

pub(crate) async fn log_out(call: Call) -> Response {
    let login = Redirect::to(&format!("{}/login?out", call.site().base()));
    cookie::end(&call.caller, login.into_response()).await
}

fn onward(caller: &Caller, account: &Account, next: Option<&str>) -> Response {
    let path = match account.is_admin() {
        true => next.unwrap_or("/"),
        false => (next.filter(|it| it.starts_with("/account"))).unwrap_or("/account"),
    };
    Redirect::to(&format!("{}{path}", caller.site.base())).into_response()
}
