//! Who may ask, and what a browser may do with the answer.

use std::net::SocketAddr;
use std::sync::Arc;

use axum::Form;
use axum::extract::{ConnectInfo, FromRequest, Request, State};
use axum::http::header::{self, WWW_AUTHENTICATE};
use axum::http::{HeaderValue, StatusCode};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use base64::prelude::{BASE64_URL_SAFE_NO_PAD, Engine};
use bouncer::LoginError;
use headers::authorization::Basic;
use headers::{Authorization, HeaderMapExt};
use hmac::{Hmac, KeyInit, Mac};
use serde::Deserialize;
use serde::de::DeserializeOwned;
use sha2::Sha256;

use crate::{Failure, Shared, Site};

const POLICY: &str = "default-src 'none'; style-src 'self'; img-src 'self'; form-action 'self'; \
                      base-uri 'none'; frame-ancestors 'none'";

/// The name of the admin who is asking.
#[derive(Clone)]
pub(crate) struct Admin(pub(crate) String);

pub(crate) async fn require_admin(
    State(site): Shared,
    ConnectInfo(client): ConnectInfo<SocketAddr>,
    mut request: Request,
    next: Next,
) -> Response {
    let challenge = || {
        let ask = [(
            WWW_AUTHENTICATE,
            r#"Basic realm="silcbnc", charset="UTF-8""#,
        )];
        (
            StatusCode::UNAUTHORIZED,
            ask,
            "Log in with an admin account.\n",
        )
            .into_response()
    };
    let Some(login) = request.headers().typed_get::<Authorization<Basic>>() else {
        return challenge();
    };
    // People type what they log in to IRC with, which may name a network and a device.
    let user = login
        .username()
        .split(['/', '@'])
        .next()
        .unwrap_or_default();
    match site
        .services
        .bouncer
        .authenticate(user, login.password().into(), client.ip())
        .await
    {
        Ok(account) if account.is_admin() => {
            request
                .extensions_mut()
                .insert(Admin(account.name().to_owned()));
            next.run(request).await
        }
        Ok(_) => (StatusCode::FORBIDDEN, "This account is not an admin.\n").into_response(),
        Err(LoginError::Refused) => challenge(),
        Err(error) => Failure(StatusCode::SERVICE_UNAVAILABLE, error.to_string()).into_response(),
    }
}

pub(crate) async fn protect(mut response: Response) -> Response {
    for (name, value) in [
        (header::CONTENT_SECURITY_POLICY, POLICY),
        (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
        (header::X_FRAME_OPTIONS, "DENY"),
        (header::REFERRER_POLICY, "same-origin"),
        (header::CACHE_CONTROL, "no-store"),
    ] {
        response
            .headers_mut()
            .insert(name, HeaderValue::from_static(value));
    }
    response
}

/// Makes the token in each form. A browser sends the password along with a request that another
/// site forges, but that site cannot read the token.
pub(crate) struct Tokens(Hmac<Sha256>);

impl Tokens {
    pub(crate) fn new() -> Self {
        Self(Hmac::new(&rand::random::<[u8; 64]>().into()))
    }

    pub(crate) fn of(&self, admin: &Admin) -> String {
        BASE64_URL_SAFE_NO_PAD.encode(
            self.0
                .clone()
                .chain_update(&admin.0)
                .finalize()
                .into_bytes(),
        )
    }

    fn fits(&self, admin: &Admin, token: &str) -> bool {
        let token = BASE64_URL_SAFE_NO_PAD.decode(token).unwrap_or_default();
        self.0
            .clone()
            .chain_update(&admin.0)
            .verify_slice(&token)
            .is_ok()
    }
}

/// A form that an admin sent from one of our own pages.
pub(crate) struct Submitted<T>(pub(crate) Admin, pub(crate) T);

#[derive(Deserialize)]
struct WithToken<T> {
    #[serde(default)]
    csrf: String,
    #[serde(flatten)]
    fields: T,
}

impl<T: DeserializeOwned> FromRequest<Arc<Site>> for Submitted<T> {
    type Rejection = Failure;

    async fn from_request(request: Request, site: &Arc<Site>) -> Result<Self, Failure> {
        let forged = || {
            let reason = "This form is out of date, or came from another site. Reload the page and try again.";
            Failure(StatusCode::FORBIDDEN, reason.to_owned())
        };
        let foreign = request
            .headers()
            .get("sec-fetch-site")
            .is_some_and(|site| site != "same-origin");
        let admin = request
            .extensions()
            .get::<Admin>()
            .filter(|_| !foreign)
            .cloned()
            .ok_or_else(forged)?;
        let form = Form::<WithToken<T>>::from_request(request, site).await;
        let Form(form) = form.map_err(|error| Failure(error.status(), error.body_text()))?;
        match site.tokens.fits(&admin, &form.csrf) {
            true => Ok(Self(admin, form.fields)),
            false => Err(forged()),
        }
    }
}
