//! A request from someone who is logged in, and the ways in which a handler answers it.

use std::sync::Arc;
use std::time::Duration;

use axum::extract::FromRequestParts;
use axum::http::request::Parts;
use axum::response::{IntoResponse, Redirect, Response};
use bouncer::{Account, Bouncer, Operation, Outcome};

use crate::caller::Caller;
use crate::failure::{Answer, Failure};
use crate::fields::{Fields, encode};
use crate::frame::Frame;
use crate::notices::Notice;
use crate::site::Site;
use crate::tokens::Token;

/// The parts of a query that say how a page is shown.
const VIEW: [&str; 4] = ["find", "network", "device", "paused"];

#[derive(Clone)]
pub(crate) struct Call {
    pub(crate) caller: Caller,
    pub(crate) account: Account,
    /// How much longer its cookie lasts. `None` with HTTP Basic.
    pub(crate) visit: Option<Duration>,
    pub(crate) token: Token,
    pub(crate) form: Fields,
    /// Why the form is shown again.
    pub(crate) refusal: Option<Failure>,
}

/// The guard has put it there.
impl FromRequestParts<Arc<Site>> for Call {
    type Rejection = Failure;

    async fn from_request_parts(parts: &mut Parts, _: &Arc<Site>) -> Result<Self, Failure> {
        let call = parts.extensions.get().cloned();
        call.ok_or_else(Failure::unexpected)
    }
}

impl Call {
    pub(crate) fn site(&self) -> &Site {
        &self.caller.site
    }

    pub(crate) fn bouncer(&self) -> &Bouncer {
        &self.site().services.bouncer
    }

    /// The frame of the page at `path`.
    pub(crate) fn frame(&self, path: &str) -> Frame {
        let (query, mut frame) = (&self.caller.query, Frame::new(self.site()));
        let pair = |name: &&str| Some(format!("{name}={}", encode(query.find(name)?)));
        frame.here = match VIEW.iter().filter_map(pair).collect::<Vec<_>>().join("&") {
            view if view.is_empty() => path.to_owned(),
            view => format!("{path}?{view}"),
        };
        frame.account = Some(self.account.clone());
        frame.can_log_out = self.visit.is_some();
        frame.is_paused = query.has("paused");
        frame.csrf = self.token.text();
        frame.notice = (self.site().notices).get(self.account.name(), query.find("done"));
        frame.refused = self.refusal.clone().map(|it| (self.form.clone(), it));
        frame
    }

    /// Makes a change, and goes on to the page at `path`, which tells of it.
    pub(crate) async fn carry_out(&self, operation: Operation, path: &str) -> Answer {
        Ok(self.go_on(self.change(operation).await?.into(), path))
    }

    /// Makes a change, and gives the sentence that says so.
    pub(crate) async fn change(&self, operation: Operation) -> Result<String, Failure> {
        match self.execute(operation).await? {
            Outcome::Done(sentence) => Ok(sentence),
            _ => Err(Failure::unexpected()),
        }
    }

    pub(crate) async fn execute(&self, operation: Operation) -> Result<Outcome, Failure> {
        let outcome = self.bouncer().execute(operation).await;
        let outcome = outcome.map_err(Failure::of_form)?;
        if let Outcome::Done(sentence) | Outcome::Invited { sentence, .. } = &outcome {
            tracing::info!("{} on the admin page: {sentence}", self.account.name());
        }
        Ok(outcome)
    }

    /// A button in a list names the place to go back to, which then stands in for `path`.
    pub(crate) fn go_on(&self, notice: Notice, path: &str) -> Response {
        let path = self.form.path("back").unwrap_or(path);
        redirect(self.site(), self.account.name(), &self.form, notice, path)
    }
}

/// Leads from a form to the page at `path`, which may have a query and a fragment.
pub(crate) fn redirect(
    site: &Site,
    user: &str,
    form: &Fields,
    notice: Notice,
    path: &str,
) -> Response {
    site.notices.put(user, form.once(), notice);
    let (page, fragment) = path.split_at(path.find('#').unwrap_or(path.len()));
    let joint = if page.contains('?') { '&' } else { '?' };
    let mark = form.once().map(|mark| format!("{joint}done={mark}"));
    let (base, mark) = (site.base(), mark.unwrap_or_default());
    Redirect::to(&format!("{base}{page}{mark}{fragment}")).into_response()
}
