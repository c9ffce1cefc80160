//! Where a request comes from, and by which way.

use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;

use axum::extract::{ConnectInfo, FromRequestParts};
use axum::http::request::Parts;
use axum::http::{HeaderMap, StatusCode, header};
use config::pasted::Address;

use crate::directions::Directions;
use crate::failure::Failure;
use crate::fields::Fields;
use crate::site::Site;

/// As an extension of a request, it says that the request came over TLS.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct Encrypted;

#[derive(Clone)]
pub(crate) struct Caller {
    pub(crate) site: Arc<Site>,
    pub(crate) address: IpAddr,
    pub(crate) path: String,
    pub(crate) query: Fields,
    pub(crate) headers: HeaderMap,
    is_encrypted: bool,
}

impl FromRequestParts<Arc<Site>> for Caller {
    type Rejection = Failure;

    async fn from_request_parts(parts: &mut Parts, site: &Arc<Site>) -> Result<Self, Failure> {
        let client = ConnectInfo::<SocketAddr>::from_request_parts(parts, site).await;
        let client = client.map_err(|error| Failure::new(error.status(), error.body_text()))?;
        Ok(Self {
            site: site.clone(),
            address: client.ip(),
            path: parts.uri.path().to_owned(),
            query: Fields::of_query(&parts.uri),
            headers: parts.headers.clone(),
            is_encrypted: parts.extensions.get::<Encrypted>().is_some(),
        })
    }
}

impl Caller {
    /// Whether the browser is on HTTPS, be it ours or a proxy's.
    pub(crate) fn is_secure(&self) -> bool {
        let by_url = || self.site.url.as_ref().is_some_and(|url| url.is_secure());
        let by_origin = self.origin().map(|it| it.starts_with("https:"));
        self.is_encrypted || by_origin.unwrap_or_else(by_url)
    }

    /// Fails if the browser says that another site has sent the form. Over plain HTTP it sends
    /// only `Origin`. A script sends neither, and has no cookie that another site could ride on.
    pub(crate) fn check_site(&self) -> Result<(), Failure> {
        let is_ours = |origin: &str| {
            let host = origin.split_once("://").map(|(_, host)| host);
            host.is_some_and(|host| Some(host) == self.header(header::HOST.as_str()))
                || self.site.url.iter().any(|url| url.origin() == origin)
        };
        let is_own = match self.header("sec-fetch-site") {
            Some(site) => site == "same-origin",
            None => self.origin().is_none_or(is_ours),
        };
        let reason = "This form came from another site, so nothing was done. If you did send it \
                      from here, through a proxy, the operator must set admin.url.";
        (is_own.then_some(())).ok_or_else(|| Failure::new(StatusCode::FORBIDDEN, reason))
    }

    /// How to connect, with the name that the browser used where the configuration has none.
    pub(crate) fn directions(&self) -> Directions {
        let host = self.header(header::HOST.as_str());
        let host = host.and_then(|it| Address::parse(it, &[]).ok());
        let name = host.as_ref().map(|it| it.host.as_str());
        let mut directions = self.site.daemon.directions(name);
        if let (None, Some(host)) = (&self.site.url, &host) {
            // Anyone can send the header, but it changes only what they are shown themselves.
            let is_tls = self.is_encrypted || self.header("x-forwarded-proto") == Some("https");
            let scheme = if is_tls { "https" } else { "http" };
            directions.reached_at(scheme, host);
        }
        directions
    }

    fn origin(&self) -> Option<&str> {
        self.header(header::ORIGIN.as_str())
    }

    fn header(&self, name: &str) -> Option<&str> {
        Some(self.headers.get(name)?.to_str().unwrap_or_default())
    }
}

/// Whether it is a browser that asks.
pub(crate) fn wants_html(headers: &HeaderMap) -> bool {
    let mut lines = headers.get_all(header::ACCEPT).iter();
    lines.any(|line| line.to_str().is_ok_and(|it| it.contains("text/html")))
}
