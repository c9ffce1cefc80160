//! `silcbnc status`.

use std::time::Duration;

use admin::Report;
use anyhow::{Result, anyhow};
use bouncer::{NetworkStatus, UserStatus};
use bytesize::ByteSize;
use config::{Config, Setup};
use server::network::Present;
use tokio::time::timeout;

use super::member;
use crate::console::{self, printable};
use crate::listen;
use crate::tls::Chain;

const SERVER_TIME: Duration = Duration::from_secs(5);

pub(super) async fn show(config: &Setup, json: bool) -> Result<()> {
    let mut report = super::report(config).await?;
    if !report.bouncer.running && listen::need_tls(config) {
        match Chain::find(config) {
            Ok(chain) => report
                .problems
                .extend(chain.iter().flat_map(Chain::warnings)),
            Err(error) => report.problems.push(format!("{error:#}")),
        }
    }
    if config.server.enabled {
        let overview = timeout(SERVER_TIME, member::overview(config)).await;
        let overview = overview.unwrap_or_else(|_| Err(anyhow!("it does not answer")));
        report.add_server(overview.map_err(|error| format!("{error:#}")));
    }
    match json {
        true => console::print(serde_json::to_string_pretty(&report)?),
        false => console::print(describe(config, &report).join("\n")),
    }
}

fn describe(config: &Config, report: &Report) -> Vec<String> {
    let status = &report.bouncer;
    let mut lines = vec![
        match status.running {
            true => format!(
                "silcbnc {} is running, for {}.",
                report.version,
                admin::since(status.started)
            ),
            false => "silcbnc is not running.".to_owned(),
        },
        format!(
            "Data: {} ({})",
            config.data_dir.display(),
            ByteSize(status.store_bytes)
        ),
    ];
    if let Some(server) = &report.server {
        lines.push(format!(
            "Built-in server: {}",
            admin::server_summary(server)
        ));
    }
    let rows = status
        .users
        .iter()
        .flat_map(|user| user.networks.iter().map(move |n| row(user, n)));
    lines.push(String::new());
    lines.push(console::table(
        ["SESSION", "STATE", "NICK", "SERVER", "LAG", "DEVICES"],
        rows,
    ));
    if !report.server_clients.is_empty() {
        let head = ["ON THE SERVER", "STATE", "IS", "FROM", "FINGERPRINT"];
        let rows = report.server_clients.iter().map(client);
        lines.extend([String::new(), console::table(head, rows)]);
    }
    if !report.problems.is_empty() {
        lines.push("\nProblems:".to_owned());
        lines.extend(
            report
                .problems
                .iter()
                .map(|problem| format!("  {}", printable(problem))),
        );
    }
    lines
}

fn row(user: &UserStatus, network: &NetworkStatus) -> [String; 6] {
    let (session, link) = (&network.session, network.session.link.as_ref());
    let first = network.servers.first().map(|server| &server.address);
    let devices: Vec<_> = session
        .devices
        .iter()
        .map(|device| device.name.as_str())
        .collect();
    [
        format!("{}/{}", user.name, network.name),
        match user.disabled {
            true => format!("{} (user disabled)", session.state),
            false => session.state.to_string(),
        },
        network.nick.clone(),
        link.map(|link| &link.server)
            .or(first)
            .cloned()
            .unwrap_or_default(),
        link.and_then(|link| link.lag_ms)
            .map(|lag| format!("{lag} ms"))
            .unwrap_or_default(),
        devices.join(", "),
    ]
}

fn client(it: &Present) -> [String; 5] {
    let kind = it.address.map_or("user", |_| "member");
    [
        it.nick.clone(),
        if it.is_connected {
            "connected"
        } else {
            "detached"
        }
        .to_owned(),
        it.name
            .as_ref()
            .map_or(String::new(), |name| format!("{kind} {name}")),
        it.address
            .map_or("the bouncer".to_owned(), |it| it.to_string()),
        it.key.clone(),
    ]
}
