//! `/account` and `/users/NAME`: all that is one user's. Its forms are in [`super::account`] and
//! [`super::network`].

use askama::Template;
use bouncer::{DeviceStatus, NetworkStatus, Password, UserStatus};

use super::lines::Lines;
use super::notifications::{self, Notifications};
use super::session::Session;
use super::subject::Subject;
use crate::call::Call;
use crate::directions::Directions;
use crate::failure::Answer;
use crate::frame::{self, Frame};
use crate::notices::Handout;
use crate::words;

#[derive(Template)]
#[template(path = "user.html")]
struct Page<'a> {
    frame: &'a Frame,
    subject: &'a Subject,
    user: &'a UserStatus,
    sessions: Vec<Session<'a>>,
    devices: Vec<Device<'a>>,
    notifications: Vec<Notifications<'a>>,
    directions: &'a Directions,
    lines: Option<Lines<'a>>,
    /// One that was just made up.
    password: Option<&'a Password>,
    /// That of an invitation that was just made.
    link: Option<String>,
}

/// A name under which a device has been on a network.
struct Device<'a> {
    network: &'a str,
    name: String,
    /// More than one means that devices share the name.
    connections: Vec<&'a DeviceStatus>,
}

pub(crate) async fn show(call: Call, subject: Subject) -> Answer {
    let (frame, directions) = (call.frame(&subject.path), call.caller.directions());
    let (user, mut devices) = (&subject.user, Vec::new());
    for network in &user.networks {
        let names = subject.details(&call, network).await?.devices;
        devices.extend(names.into_iter().map(|name| Device::new(network, name)));
    }
    let (password, link) = match frame.notice.as_ref().and_then(|it| it.handout.as_ref()) {
        Some(Handout::Password(password)) => (Some(password), None),
        Some(Handout::Invitation(token)) => (None, directions.link(token)),
        None => (None, None),
    };
    frame::show(&Page {
        frame: &frame,
        subject: &subject,
        user,
        sessions: Session::all(user, &subject.path),
        devices,
        notifications: notifications::all(&call, &subject).await,
        directions: &directions,
        lines: Lines::new(&directions, user, &call.caller.query, password),
        password,
        link,
    })
}

impl<'a> Device<'a> {
    fn new(network: &'a NetworkStatus, name: String) -> Self {
        let attached = network.session.devices.iter();
        Self {
            network: &network.name,
            connections: attached.filter(|it| it.name == name).collect(),
            name,
        }
    }
}
