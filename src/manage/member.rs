//! `silcbnc member`, `ban` and `founder`.

use std::path::Path;

use anyhow::{Context, Result, bail, ensure};
use config::Setup;
use server::{Answer, Order, Overview};
use silc::PublicKey;

use super::UNEXPECTED;
use crate::cli::{Ban, Member};
use crate::{console, control, orders};

pub(super) async fn run(command: Member, setup: &Setup) -> Result<()> {
    match command {
        Member::Add { name, key } => {
            change(
                setup,
                Order::AddMember {
                    name,
                    key: whom(&key)?,
                },
            )
            .await
        }
        Member::Remove { member } => {
            change(
                setup,
                Order::RemoveMember {
                    member: member.join(" "),
                },
            )
            .await
        }
        Member::List => console::print(members(&overview(setup).await?)),
    }
}

pub(super) async fn ban(command: Ban, setup: &Setup) -> Result<()> {
    match command {
        Ban::Add { target, time } => {
            change(
                setup,
                Order::Ban {
                    target: whom(&target)?,
                    time,
                },
            )
            .await
        }
        Ban::Remove { target } => {
            change(
                setup,
                Order::Unban {
                    target: whom(&target)?,
                },
            )
            .await
        }
        Ban::List => {
            let until = |ban: &server::network::Ban| ban.until.map_or("removed".to_owned(), time);
            let rows = overview(setup)
                .await?
                .bans
                .into_iter()
                .map(|it| [it.target.clone(), until(&it)]);
            console::print(console::table(["TARGET", "UNTIL"], rows))
        }
    }
}

pub(super) async fn overview(setup: &Setup) -> Result<Overview> {
    match give(setup, Order::Show).await? {
        Answer::Overview(overview) => Ok(*overview),
        _ => bail!(UNEXPECTED),
    }
}

fn members(overview: &Overview) -> String {
    let rows = overview.members.iter().map(|member| {
        let sessions = overview.clients.iter().filter(|it| it.key == member.key);
        let nicks = Vec::from_iter(sessions.map(|it| it.nick.as_str()));
        [member.name.clone(), member.key.clone(), nicks.join(", ")]
    });
    let mut parts = vec![
        match overview.members_only {
            true => "Only these keys and the bouncer's users may connect.".to_owned(),
            false => {
                "The server is not only for members (server.access), but it keeps their names."
                    .to_owned()
            }
        },
        console::table(["NAME", "FINGERPRINT", "ON AS"], rows),
    ];
    if !overview.refused.is_empty() {
        let rows = overview.refused.iter().map(|it| {
            [
                it.key.clone(),
                it.address.to_string(),
                time(it.time),
                it.claims.clone(),
            ]
        });
        parts.push("Refused. Check a fingerprint with its owner, then: silcbnc member add NAME FINGERPRINT".to_owned());
        parts.push(console::table(
            ["FINGERPRINT", "FROM", "AT", "SAYS THAT IT IS"],
            rows,
        ));
    }
    parts.join("\n\n")
}

fn time(unix_ms: u64) -> String {
    admin::date(unix_ms as i64)
}

/// A fingerprint may come as ten words, and a key file stands for its fingerprint.
fn whom(words: &[String]) -> Result<String> {
    let text = words.join(" ");
    let path = Path::new(&text);
    if !path.is_file() && path.extension().is_none_or(|it| it != "pub") {
        return Ok(text);
    }
    let key = PublicKey::from_file(&super::key::read(path)?);
    Ok(key
        .with_context(|| format!("{text} is no SILC public key"))?
        .fingerprint()
        .to_string())
}

pub(super) async fn change(setup: &Setup, order: Order) -> Result<()> {
    match give(setup, order).await? {
        Answer::Done(sentence) => console::print(sentence),
        _ => bail!(UNEXPECTED),
    }
}

async fn give(setup: &Setup, order: Order) -> Result<Answer> {
    // So that a slip in --data-dir is told.
    let dir = &setup.data_dir;
    ensure!(
        dir.try_exists().unwrap_or(true),
        "{} does not exist (start silcbnc first, or check --data-dir)",
        dir.display()
    );
    orders::send(setup, &[control::SERVER, control::BOUNCER], order).await
}
