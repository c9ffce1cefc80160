//! What surrounds every page.

use askama::Template;
use axum::response::{Html, IntoResponse};
use bouncer::Account;
use rand::distr::{Alphanumeric, SampleString};

use crate::failure::{Answer, Failure};
use crate::fields::Fields;
use crate::form::Form;
use crate::notices::Notice;
use crate::site::Site;

pub(crate) struct Frame {
    /// What goes before each of our paths.
    pub(crate) base: String,
    /// This page's path and query, to refresh it and to come back to it.
    pub(crate) here: String,
    /// Who is logged in.
    pub(crate) account: Option<Account>,
    /// With HTTP Basic, only the browser can forget the password.
    pub(crate) can_log_out: bool,
    pub(crate) has_server: bool,
    pub(crate) is_paused: bool,
    pub(crate) csrf: String,
    pub(crate) notice: Option<Notice>,
    /// The form that was sent, and why it comes back.
    pub(crate) refused: Option<(Fields, Failure)>,
    once: String,
}

impl Frame {
    /// For someone who is not logged in.
    pub(crate) fn new(site: &Site) -> Self {
        Self {
            base: site.base().to_owned(),
            here: String::new(),
            account: None,
            can_log_out: false,
            has_server: site.daemon.has_server(),
            is_paused: false,
            csrf: String::new(),
            notice: None,
            refused: None,
            once: Alphanumeric.sample_string(&mut rand::rng(), 16),
        }
    }

    pub(crate) fn form(&self, action: &'static str) -> Form<'_> {
        let refused = self.refused.as_ref();
        Form {
            action,
            csrf: &self.csrf,
            once: &self.once,
            refused: refused.filter(|(fields, _)| fields.action() == action),
        }
    }

    pub(crate) fn is_admin(&self) -> bool {
        self.account.as_ref().is_some_and(Account::is_admin)
    }

    /// The address of this page with the refreshing stopped, or started again.
    pub(crate) fn toggled(&self) -> String {
        let (path, query) = self.here.split_once('?').unwrap_or((&self.here, ""));
        let kept = query
            .split('&')
            .filter(|it| !it.is_empty() && *it != "paused=");
        let query: Vec<_> = kept.chain((!self.is_paused).then_some("paused=")).collect();
        format!("{path}?{}", query.join("&"))
    }
}

pub(crate) fn show(page: &impl Template) -> Answer {
    Ok(Html(page.render()?).into_response())
}
