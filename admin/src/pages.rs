//! The HTML pages. Their templates escape every value.

use askama::Template;
use axum::Extension;
use axum::extract::{Path, Query, State};
use axum::http::StatusCode;
use axum::response::Html;
use bouncer::{Incident, NetworkStatus, Operation, Outcome, SessionState, Severity, UserStatus};
use serde::Deserialize;

use crate::chart::Chart;
use crate::fields::Fields;
use crate::guard::Admin;
use crate::report::is_failing;
use crate::{Failure, Report, Shared, Site, words};

/// Of users and of sessions. The search finds the rest.
const MAX_ROWS: usize = 100;
const MAX_EVENTS: usize = 30;

type Page = Result<Html<String>, Failure>;

/// What surrounds every page.
struct Frame {
    admin: String,
    csrf: String,
    notice: Option<String>,
    error: Option<String>,
}

#[derive(Template)]
#[template(path = "overview.html")]
struct Overview<'a> {
    frame: Frame,
    report: &'a Report,
    view: View,
    chart: Chart,
    /// Totals, which no search narrows.
    session_count: usize,
    connected: usize,
    devices: usize,
    users: Rows<&'a UserStatus>,
    sessions: Rows<Session<'a>>,
    events: Vec<&'a Incident>,
    server_addresses: Vec<String>,
}

#[derive(Default, Deserialize)]
#[serde(default)]
pub(crate) struct View {
    /// Part of a `user/network` to show.
    find: String,
    /// Stops the refreshing.
    paused: Option<String>,
}

struct Rows<T> {
    shown: Vec<T>,
    hidden: usize,
}

struct Session<'a> {
    user: &'a str,
    network: &'a NetworkStatus,
}

#[derive(Template)]
#[template(path = "user.html")]
struct User<'a> {
    frame: Frame,
    user: &'a UserStatus,
    sessions: Vec<Session<'a>>,
    form: Fields,
}

#[derive(Template)]
#[template(path = "new_user.html")]
struct NewUser {
    frame: Frame,
    form: Fields,
}

pub(crate) async fn overview(
    State(site): Shared,
    Extension(admin): Extension<Admin>,
    Query(view): Query<View>,
) -> Page {
    let report = site.report().await?;
    let status = &report.bouncer;
    let mut sessions: Vec<_> = status.users.iter().flat_map(Session::all).collect();
    sessions.sort_by_key(|session| !is_failing(session.network));
    let wanted = view.find.trim().to_lowercase();
    let fits = |name: &str| name.to_lowercase().contains(&wanted);
    let addresses = site
        .services
        .server
        .iter()
        .flat_map(|server| server.addresses());
    let page = Overview {
        frame: Frame::new(&site, &admin, None),
        report: &report,
        chart: site.traffic.chart(&site.services.bouncer),
        session_count: sessions.len(),
        connected: sessions
            .iter()
            .filter(|session| session.is_connected())
            .count(),
        devices: sessions
            .iter()
            .map(|session| session.network.session.devices.len())
            .sum(),
        users: Rows::first(status.users.iter().filter(|user| fits(&user.name))),
        sessions: Rows::first(
            sessions
                .into_iter()
                .filter(|s| fits(&format!("{}/{}", s.user, s.network.name))),
        ),
        events: status
            .events
            .iter()
            .filter(|event| fits(&event.subject))
            .take(MAX_EVENTS)
            .collect(),
        server_addresses: addresses.map(|address| address.to_string()).collect(),
        view,
    };
    Ok(Html(page.render()?))
}

pub(crate) async fn user(
    State(site): Shared,
    Extension(admin): Extension<Admin>,
    Path(name): Path<String>,
) -> Page {
    render_user(&site, &admin, name, None, Fields::default()).await
}

pub(crate) async fn new_user(State(site): Shared, Extension(admin): Extension<Admin>) -> Page {
    render_new_user(&site, &admin, None, Fields::default())
}

pub(crate) async fn render_user(
    site: &Site,
    admin: &Admin,
    user: String,
    error: Option<String>,
    form: Fields,
) -> Page {
    let Outcome::User(user) = site
        .services
        .bouncer
        .execute(Operation::ShowUser { user })
        .await?
    else {
        return Err(Failure(
            StatusCode::INTERNAL_SERVER_ERROR,
            "The user cannot be shown.".to_owned(),
        ));
    };
    let (frame, sessions) = (
        Frame::new(site, admin, error),
        Session::all(&user).collect(),
    );
    Ok(Html(
        User {
            frame,
            user: &user,
            sessions,
            form,
        }
        .render()?,
    ))
}

pub(crate) fn render_new_user(
    site: &Site,
    admin: &Admin,
    error: Option<String>,
    form: Fields,
) -> Page {
    Ok(Html(
        NewUser {
            frame: Frame::new(site, admin, error),
            form,
        }
        .render()?,
    ))
}

impl Frame {
    fn new(site: &Site, admin: &Admin, error: Option<String>) -> Self {
        Self {
            admin: admin.0.clone(),
            csrf: site.tokens.of(admin),
            notice: site.notices.take(admin),
            error,
        }
    }
}

impl<T> Rows<T> {
    fn first(mut all: impl Iterator<Item = T>) -> Self {
        Self {
            shown: all.by_ref().take(MAX_ROWS).collect(),
            hidden: all.count(),
        }
    }
}

impl<'a> Session<'a> {
    fn all(user: &'a UserStatus) -> impl Iterator<Item = Self> {
        user.networks.iter().map(|network| Self {
            user: &user.name,
            network,
        })
    }

    fn is_connected(&self) -> bool {
        self.network.session.state == SessionState::Connected
    }

    /// The class that colours its state.
    fn tone(&self) -> &'static str {
        match self.network.session.state {
            SessionState::Connected => "good",
            _ if is_failing(self.network) => "bad",
            _ => "idle",
        }
    }
}
