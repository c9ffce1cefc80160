//! `/`: how everything stands.

use askama::Template;
use bouncer::{Incident, Severity, UserStatus};

use super::rows::Rows;
use super::session::Session;
use crate::call::Call;
use crate::chart::Chart;
use crate::failure::Answer;
use crate::frame::{self, Frame};
use crate::report::{Report, is_failing};
use crate::words;

const MAX_EVENTS: usize = 30;

#[derive(Template)]
#[template(path = "overview.html")]
struct Overview<'a> {
    frame: Frame,
    report: &'a Report,
    /// Part of a `user/network` to show.
    find: &'a str,
    chart: Chart,
    /// Totals, which no search narrows.
    session_count: usize,
    connected: usize,
    on_their_way: usize,
    devices: usize,
    users: Rows<&'a UserStatus>,
    sessions: Rows<Session<'a>>,
    events: Vec<&'a Incident>,
    server_addresses: Vec<String>,
}

pub(crate) async fn show(call: Call) -> Answer {
    let (site, find) = (call.site(), call.caller.query.get("find"));
    let report = site.report().await?;
    let status = &report.bouncer;
    let of_user = |user| Session::all(user, &format!("/users/{}", user.name));
    let mut sessions: Vec<_> = status.users.iter().flat_map(of_user).collect();
    sessions.sort_by_key(|session| !is_failing(session.network));
    let wanted = find.trim().to_lowercase();
    let fits = |name: &str| name.to_lowercase().contains(&wanted);
    let is_wanted = |it: &Session| fits(&format!("{}/{}", it.user.name, it.network.name));
    let addresses = match &site.services.server {
        Some(server) => server.addresses().to_vec(),
        None => site.daemon.setup().server.listen.clone(),
    };
    let events = status.events.iter().filter(|event| fits(&event.subject));
    let devices = sessions.iter().map(|it| it.network.session.devices.len());
    frame::show(&Overview {
        frame: call.frame("/"),
        report: &report,
        find,
        chart: site.traffic.chart(call.bouncer()),
        session_count: sessions.len(),
        connected: sessions.iter().filter(|it| it.is_connected()).count(),
        on_their_way: sessions.iter().filter(|it| it.is_on_its_way()).count(),
        devices: devices.sum(),
        users: Rows::first(status.users.iter().filter(|user| fits(&user.name))),
        sessions: Rows::first(sessions.into_iter().filter(is_wanted)),
        events: events.take(MAX_EVENTS).collect(),
        server_addresses: addresses.iter().map(ToString::to_string).collect(),
    })
}

impl Overview<'_> {
    /// The first line, and the class that colours it.
    fn verdict(&self) -> (String, &'static str) {
        match (self.report.problems.is_empty(), self.on_their_way) {
            (false, _) => ("Needs attention".to_owned(), "bad"),
            (true, 0) => ("All is well".to_owned(), "good"),
            (true, some) => {
                let sessions = words::count(some, "session");
                (format!("Still connecting: {sessions}"), "idle")
            }
        }
    }
}
