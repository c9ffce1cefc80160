//! The commands about the server, answered from SILC's MOTD, INFO and STATS.

use irc::Message;
use irc::numeric::*;
use silc::{Client, Credential, Response, Stats};

use super::burst::room_after;
use super::failure::{CommandResult, Failure, ready};
use super::waits::Task;
use super::{Gateway, MaybeClient};
use crate::{format_time, lines};

/// What was asked. The verb is the call's.
pub(super) struct Question {
    server: String,
    uptime_only: bool,
}

impl Question {
    pub(super) fn server(&self) -> &str {
        &self.server
    }
}

impl Gateway {
    pub(super) fn ask(&mut self, client: MaybeClient, line: &Message) -> CommandResult {
        let client = ready(client)?;
        let named = self.other_server(line);
        let (id, named) = match self.call.verb {
            "MOTD" => (client.motd(named), named),
            "INFO" | "ADMIN" => (client.info(named), named),
            "LINKS" => (client.info(None), None),
            _ => (client.stats(), None),
        };
        let question = Question {
            server: named.or(client.server_name()).unwrap_or("*").into(),
            uptime_only: line.get(0) == Some("u"),
        };
        self.expect(id, None, Task::Ask(question));
        Ok(())
    }

    /// The server that a line names, unless that is the bouncer.
    fn other_server<'a>(&self, line: &'a Message) -> Option<&'a str> {
        let is_ours = |it| irc::mask::matches(it, &self.settings.server_name) || self.is_me(it);
        line.get(0).filter(|it| !it.is_empty() && !is_ours(it))
    }

    /// SILC cannot ask another server for its version or its time.
    fn refuse_other_server(&self, client: Option<&Client>, line: &Message) -> CommandResult {
        let is_ours = |it: &str| {
            (client.and_then(Client::server_name)).is_some_and(|ours| irc::mask::matches(it, ours))
        };
        match self.other_server(line).filter(|it| !is_ours(it)) {
            Some(other) => Err(Failure::new(ERR_NOSUCHSERVER, &[other], "No such server")),
            None => Ok(()),
        }
    }

    pub(super) fn answered(&mut self, question: &Question, response: &Response) {
        match (self.call.verb, response) {
            (_, Response::Motd(Some(text))) if !text.is_empty() => {
                let lines = self.motd_lines(&question.server, text);
                lines.into_iter().for_each(|line| self.reply_line(line));
            }
            (_, Response::Motd(_)) => {
                self.reply(ERR_NOMOTD, &[], "The server has no message of the day")
            }
            ("ADMIN", Response::Info { server, text }) => {
                let email = text
                    .rsplit_once('<')
                    .and_then(|(_, rest)| rest.split_once('>'));
                self.reply(RPL_ADMINME, &[server], "Administrative info");
                self.reply(RPL_ADMINLOC1, &[], text);
                self.reply(
                    RPL_ADMINLOC2,
                    &[],
                    &format!("{} SILC network", self.settings.network),
                );
                self.reply(
                    RPL_ADMINEMAIL,
                    &[],
                    email.map_or("No address given", |(it, _)| it),
                );
            }
            ("LINKS", Response::Info { server, text }) => {
                self.reply(RPL_LINKS, &[server, server], &format!("0 {text}"));
            }
            (_, Response::Info { server, text }) => {
                let text = format!(
                    "{server}: {text}\nReached through {}",
                    self.settings.version
                );
                for piece in lines(&text, room_after(&self.numeric(RPL_INFO))) {
                    self.reply(RPL_INFO, &[], piece.text);
                }
            }
            ("LUSERS", Response::Stats(stats)) => self.lusers(&stats.unwrap_or_default()),
            (_, Response::Stats(Some(stats))) => self.stats(stats, question.uptime_only),
            _ => {}
        }
    }

    pub(super) fn version(&mut self, client: MaybeClient, line: &Message) -> CommandResult {
        self.refuse_other_server(client.as_deref(), line)?;
        let comment = match client.and_then(|client| client.link_info()) {
            Some(link) => format!("The SILC server runs {}", link.server_version),
            None => super::failure::OFFLINE.into(),
        };
        let line = self.numeric(RPL_VERSION);
        let line = line.params([&self.settings.version, &self.settings.server_name]);
        self.reply_line(line.text(comment));
        self.isupport()
            .into_iter()
            .for_each(|line| self.reply_line(line));
        Ok(())
    }

    pub(super) fn time(&mut self, client: MaybeClient, line: &Message) -> CommandResult {
        self.refuse_other_server(client.as_deref(), line)?;
        let line = self.numeric(RPL_TIME).param(&self.settings.server_name);
        self.reply_line(line.text(format_time(self.unix_ms)));
        Ok(())
    }

    pub(super) fn oper(&mut self, client: MaybeClient, line: &Message) -> CommandResult {
        let passphrase = Credential::Passphrase(line.params[1].as_str().into());
        self.expect(
            ready(client)?.oper(&line.params[0], passphrase),
            None,
            Task::Oper,
        );
        Ok(())
    }

    /// A standalone silcd leaves the network's figures at zero.
    fn lusers(&mut self, stats: &Stats) {
        let (local, servers) = (stats.local_clients, stats.servers.max(1));
        let users = stats.clients.max(local);
        let operators = stats.server_operators.max(stats.local_server_operators);
        let operators =
            operators.saturating_add(stats.router_operators.max(stats.local_router_operators));
        let channels = stats.channels.max(stats.local_channels);
        let text = format!("There are {users} users and 0 invisible on {servers} servers");
        self.reply(RPL_LUSERCLIENT, &[], &text);
        self.reply(RPL_LUSEROP, &[&operators.to_string()], "operator(s) online");
        self.reply(
            RPL_LUSERCHANNELS,
            &[&channels.to_string()],
            "channels formed",
        );
        let ours = format!("I have {local} clients and {} servers", servers - 1);
        for (code, text) in [
            (RPL_LUSERME, ours),
            (RPL_LOCALUSERS, format!("Current local users: {local}")),
            (RPL_GLOBALUSERS, format!("Current global users: {users}")),
        ] {
            self.reply(code, &[], &text);
        }
    }

    fn stats(&mut self, stats: &Stats, uptime_only: bool) {
        let up = stats.uptime;
        let (days, hours, minutes) = (up / 86_400, up / 3600 % 24, up / 60 % 60);
        let text = format!("Server Up {days} days {hours}:{minutes:02}:{:02}", up % 60);
        self.reply(RPL_STATSUPTIME, &[], &text);
        if uptime_only {
            return;
        }
        for (name, value) in [
            ("Clients on this server", stats.local_clients),
            ("Channels on this server", stats.local_channels),
            (
                "Server operators on this server",
                stats.local_server_operators,
            ),
            (
                "Router operators on this server",
                stats.local_router_operators,
            ),
            ("Clients in the cell", stats.cell_clients),
            ("Channels in the cell", stats.cell_channels),
            ("Servers in the cell", stats.cell_servers),
            ("Clients", stats.clients),
            ("Channels", stats.channels),
            ("Servers", stats.servers),
            ("Routers", stats.routers),
            ("Server operators", stats.server_operators),
            ("Router operators", stats.router_operators),
        ] {
            self.reply(RPL_STATSDEBUG, &[], &format!("{name}: {value}"));
        }
    }
}
