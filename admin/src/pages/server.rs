//! `/server`: who is on the built-in server, and who may be. Its changes are the orders that
//! `silcbnc member` and `silcbnc ban` give.

use askama::Template;
use axum::http::StatusCode;
use server::network::{Ban, Member, Present, Refused, Room};
use server::{Order, Overview};
use silc::PublicKey;

use super::rows::Rows;
use crate::call::Call;
use crate::failure::{Answer, Failure};
use crate::fields::Fields;
use crate::frame::{self, Frame};
use crate::words;

#[derive(Template)]
#[template(path = "server.html")]
struct Page<'a> {
    frame: Frame,
    overview: &'a Overview,
    warning: Option<String>,
    find: &'a str,
    refused: Rows<&'a Refused>,
    clients: Rows<&'a Present>,
    members: Rows<&'a Member>,
    bans: Rows<&'a Ban>,
    channels: Rows<&'a Room>,
}

pub(crate) async fn show(call: Call) -> Answer {
    let (site, find) = (call.site(), call.caller.query.get("find"));
    let overview = site.overview().await.ok_or_else(off)?;
    let overview = overview.map_err(|it| Failure::new(StatusCode::SERVICE_UNAVAILABLE, it))?;
    // A fingerprint is found however it is spaced.
    let plain = |text: &str| text.to_lowercase().replace([' ', ':'], "");
    let wanted = plain(config::pasted::trim(find).trim_start_matches('#'));
    let fits = |texts: &[&str]| texts.iter().any(|text| plain(text).contains(&wanted));
    let is_wanted = |it: &&Present| {
        let address = it.address.map(|it| it.to_string()).unwrap_or_default();
        fits(&[
            &it.nick,
            &it.key,
            &address,
            it.name.as_deref().unwrap_or_default(),
        ])
    };
    let refused = overview.refused.iter();
    frame::show(&Page {
        frame: call.frame("/server"),
        overview: &overview,
        warning: server::exposure(&site.daemon.setup()),
        find,
        refused: Rows::first(
            refused.filter(|it| fits(&[&it.key, &it.claims, &it.address.to_string()])),
        ),
        clients: Rows::first(overview.clients.iter().filter(is_wanted)),
        members: Rows::first(
            overview
                .members
                .iter()
                .filter(|it| fits(&[&it.name, &it.key])),
        ),
        bans: Rows::first(overview.bans.iter().filter(|it| fits(&[&it.target]))),
        channels: Rows::first(overview.channels.iter().filter(|it| fits(&[&it.name]))),
    })
}

pub(crate) async fn act(call: Call) -> Answer {
    let (daemon, form) = (&call.site().daemon, &call.form);
    if !daemon.has_server() {
        return Err(off());
    }
    let text = |name| form.given(name).unwrap_or_default();
    let (order, section) = match form.action() {
        "add" => (
            Order::AddMember {
                name: text("name"),
                key: key(form)?,
            },
            "members",
        ),
        "remove" => (
            Order::RemoveMember {
                member: text("key"),
            },
            "members",
        ),
        "ban" => {
            let time = form
                .given("time")
                .map(|it| humantime::parse_duration(&it))
                .transpose();
            let time =
                time.map_err(|_| Failure::of_field("time", "write a time such as 2h or 30 days"))?;
            (
                Order::Ban {
                    target: text("target"),
                    time,
                },
                "bans",
            )
        }
        "unban" => (
            Order::Unban {
                target: text("target"),
            },
            "bans",
        ),
        "appoint" => (
            Order::Appoint {
                channel: text("channel"),
                nick: text("nick"),
            },
            "channels",
        ),
        _ => return Err(Failure::unknown_action()),
    };
    let server::Answer::Done(sentence) = daemon.order(order).await.map_err(Failure::refusal)?
    else {
        return Err(Failure::unexpected());
    };
    tracing::info!("{} on the admin page: {sentence}", call.account.name());
    Ok(call.go_on(sentence.into(), &format!("/server#{section}")))
}

/// The fingerprint that was typed, or that of the public key that was pasted. No error quotes it,
/// since it may be a private key.
fn key(form: &Fields) -> Result<String, Failure> {
    let text = config::pasted::trim(form.get("key"));
    if config::pasted::hex::<20>(text).is_some() {
        return Ok(text.to_owned());
    }
    let file = text.replace("\r\n", "\n") + "\n";
    let reason = "give a fingerprint, which has 40 hex digits, or all of a public_key.pub";
    let key =
        PublicKey::from_file(file.as_bytes()).map_err(|_| Failure::of_field("key", reason))?;
    Ok(key.fingerprint().to_string())
}

fn off() -> Failure {
    let reason = "The built-in server is off (server.enabled).";
    Failure::new(StatusCode::NOT_FOUND, reason)
}
