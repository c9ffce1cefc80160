//! The cookie of a browser that has logged in.

use std::time::Duration;

use axum::http::header::SET_COOKIE;
use axum::response::{IntoResponse, Response};
use bouncer::{Account, LoginError};
use headers::{Cookie, HeaderMapExt};

use crate::caller::Caller;

const NAME: &str = "silcbnc";
/// How long a login lasts. Its cookie goes sooner if the browser is closed.
pub(crate) const SHORT: Duration = Duration::from_secs(12 * 3600);
/// The same with "Stay logged in".
pub(crate) const LONG: Duration = Duration::from_secs(30 * 86_400);

pub(crate) struct Visit {
    pub(crate) account: Account,
    pub(crate) cookie: String,
    pub(crate) left: Duration,
}

/// A browser sends several if bouncers share a host, each under its own path.
pub(crate) fn sent(caller: &Caller) -> Vec<String> {
    let Some(all) = caller.headers.typed_get::<Cookie>() else {
        return Vec::new();
    };
    let ours = all.iter().filter(|(name, _)| *name == NAME);
    ours.map(|(_, value)| value.to_owned()).take(4).collect()
}

pub(crate) async fn visit(caller: &Caller) -> Result<Option<Visit>, LoginError> {
    for cookie in sent(caller) {
        if let Some((account, left)) = caller.site.services.bouncer.visitor(&cookie).await? {
            return Ok(Some(Visit {
                account,
                cookie,
                left,
            }));
        }
    }
    Ok(None)
}

/// Logs the browser in, in place of any login that it had.
pub(crate) async fn start(
    caller: &Caller,
    account: &Account,
    time: Duration,
    response: Response,
) -> Response {
    end_visits(caller).await;
    let token = caller
        .site
        .services
        .bouncer
        .start_visit(account, time)
        .await;
    let kept = (time > SHORT).then_some(time);
    set(caller, token.as_str(), kept, response)
}

pub(crate) async fn end(caller: &Caller, response: Response) -> Response {
    end_visits(caller).await;
    set(caller, "", Some(Duration::ZERO), response)
}

async fn end_visits(caller: &Caller) {
    for cookie in sent(caller) {
        caller.site.services.bouncer.end_visit(&cookie).await;
    }
}

fn set(caller: &Caller, value: &str, kept: Option<Duration>, response: Response) -> Response {
    let path = Some(caller.site.base()).filter(|it| !it.is_empty());
    // With `Strict`, a link from a chat program would find its reader logged out.
    let mut cookie = format!(
        "{NAME}={value}; Path={}; HttpOnly; SameSite=Lax",
        path.unwrap_or("/")
    );
    cookie.extend(kept.map(|time| format!("; Max-Age={}", time.as_secs())));
    cookie.extend(caller.is_secure().then_some("; Secure"));
    ([(SET_COOKIE, cookie)], response).into_response()
}
