//! Stands before every page that needs a login. A form reaches its handler only with its token,
//! and only once. If it is refused, the page at the same address is shown with it filled in.

use axum::body::Body;
use axum::extract::Request;
use axum::http::header::{AUTHORIZATION, WWW_AUTHENTICATE};
use axum::http::request::Parts;
use axum::http::{Method, StatusCode};
use axum::middleware::Next;
use axum::response::{IntoResponse, Redirect, Response};
use bouncer::{Account, LoginError};
use headers::authorization::Basic;
use headers::{Authorization, HeaderMapExt};

use super::cookie;
use crate::call::Call;
use crate::caller::{Caller, wants_html};
use crate::failure::{Answer, Failure};
use crate::fields::{Fields, encode};
use crate::notices::Notice;
use crate::repeats::Click;

const STALE: &str = "Not done: this form was out of date. Check it, and send it again.";

#[derive(Clone, Copy, PartialEq)]
enum Audience {
    Admins,
    Users,
}

pub(crate) async fn admins(caller: Caller, request: Request, next: Next) -> Answer {
    admit(Audience::Admins, caller, request, next).await
}

pub(crate) async fn users(caller: Caller, request: Request, next: Next) -> Answer {
    admit(Audience::Users, caller, request, next).await
}

/// People type what they log in to IRC with, which may name a network and a device.
pub(crate) async fn authenticate(
    caller: &Caller,
    identity: &str,
    password: &str,
) -> Result<Account, LoginError> {
    let user = identity.split(['/', '@']).next().unwrap_or_default();
    let bouncer = &caller.site.services.bouncer;
    (bouncer.authenticate(user, password.into(), caller.address)).await
}

async fn admit(audience: Audience, caller: Caller, request: Request, next: Next) -> Answer {
    let (head, body) = request.into_parts();
    let (site, is_post) = (caller.site.clone(), head.method == Method::POST);
    let form = match is_post {
        true => Fields::of_body(Request::from_parts(head.clone(), body)).await,
        false => Ok(Fields::default()),
    };
    let click = form
        .as_ref()
        .ok()
        .and_then(|it| Click::of(&caller.path, it));
    if caller.check_site().is_ok()
        && let Some(answer) = site.repeats.earlier(click).await
    {
        return Ok(answer);
    }
    let Some(mut call) = identify(&caller).await? else {
        return Ok(ask_to_log_in(&caller, &head, &form.unwrap_or_default()));
    };
    if audience == Audience::Admins && !call.account.is_admin() {
        if caller.path == "/" && call.visit.is_some() && wants_html(&caller.headers) {
            return Ok(Redirect::to(&format!("{}/account", site.base())).into_response());
        }
        let reason = "This account is not an admin.";
        return Err(Failure::new(StatusCode::FORBIDDEN, reason));
    }
    if !is_post {
        return Ok(pass_on(call, head, next).await);
    }
    caller.check_site()?;
    call.form = form?;
    if !call.token.is(call.form.get("csrf")) {
        let stale = Failure::new(StatusCode::FORBIDDEN, STALE);
        return Ok(show_again(call, stale, head, next).await);
    }
    let work = pass_on(call.clone(), head.clone(), next.clone());
    let answer = site.repeats.run(call.account.name(), click, work).await;
    Ok(match answer.extensions().get::<Failure>().cloned() {
        None => answer,
        // A button in a list has nothing to fill in, and its place is worth more.
        Some(failure) if call.form.path("back").is_some() => {
            let notice = Notice {
                is_error: true,
                ..failure.reason.into()
            };
            call.go_on(notice, "/")
        }
        Some(failure) => show_again(call, failure, head, next).await,
    })
}

/// The cookie comes first, since a proxy may ask for a Basic login of its own.
async fn identify(caller: &Caller) -> Result<Option<Call>, Failure> {
    let basic = caller.headers.typed_get::<Authorization<Basic>>();
    let (account, cookie, visit) = match (cookie::visit(caller).await?, basic) {
        (Some(visit), _) => (visit.account, visit.cookie, Some(visit.left)),
        (None, None) => return Ok(None),
        (None, Some(it)) => match authenticate(caller, it.username(), it.password()).await {
            Err(LoginError::Refused) => return Ok(None),
            account => (account?, String::new(), None),
        },
    };
    Ok(Some(Call {
        token: caller.site.tokens.of(account.name(), &cookie).await,
        caller: caller.clone(),
        account,
        visit,
        form: Fields::default(),
        refusal: None,
    }))
}

fn ask_to_log_in(caller: &Caller, head: &Parts, form: &Fields) -> Response {
    if !wants_html(&caller.headers) || caller.headers.contains_key(AUTHORIZATION) {
        let challenge = r#"Basic realm="silcbnc", charset="UTF-8""#;
        let text = "Log in with your user name and password.\n";
        let ask = [(WWW_AUTHENTICATE, challenge)];
        return (StatusCode::UNAUTHORIZED, ask, text).into_response();
    }
    let wanted = head.uri.path_and_query().map_or("/", |it| it.as_str());
    let query = match form.path("back").unwrap_or(wanted) {
        "/logout" => "?out".to_owned(),
        wanted if head.method == Method::POST => format!("?ended&next={}", encode(wanted)),
        "/" => String::new(),
        wanted => format!("?next={}", encode(wanted)),
    };
    Redirect::to(&format!("{}/login{query}", caller.site.base())).into_response()
}

async fn pass_on(call: Call, mut head: Parts, next: Next) -> Response {
    head.extensions.insert(call);
    next.run(Request::from_parts(head, Body::empty())).await
}

async fn show_again(mut call: Call, failure: Failure, mut head: Parts, next: Next) -> Response {
    (head.method, call.refusal) = (Method::GET, Some(failure.clone()));
    let page = pass_on(call, head, next).await;
    match page.status() {
        StatusCode::OK => (failure.status, page).into_response(),
        _ => failure.into_response(),
    }
}
