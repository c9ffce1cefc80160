//! INFO, MOTD, STATS and PING.

use std::net::IpAddr;
use std::time::UNIX_EPOCH;

use silc::{Id, Refusal, Reply, ServerId, Stats, Status, UserModes};

use super::{Answer, Handled};
use crate::network::Network;

const DESCRIPTION: &str = concat!(
    "silcbnc ",
    env!("CARGO_PKG_VERSION"),
    ", a standalone SILC server"
);

impl Network {
    pub(super) fn info(&self, name: Option<&str>, id: Option<ServerId>) -> Answer {
        name.map_or(Ok(()), |name| self.check_server_name(name))?;
        id.map_or(Ok(()), |id| self.check_server_id(id))?;
        let name = self.settings.config.name.clone();
        Ok(Reply::Info {
            server: self.id,
            name,
            info: DESCRIPTION.to_owned(),
        })
    }

    pub(super) fn motd(&self, name: &str) -> Answer {
        // The reference client asks by the host that it connected to.
        if name != "localhost" && name.parse::<IpAddr>().is_err() {
            self.check_server_name(name)?;
        }
        // It shows only lines that have an ending.
        let motd = self.settings.config.motd.as_ref();
        let motd = motd.map(|text| format!("{}\n", text.trim_end_matches('\n')));
        Ok(Reply::Motd {
            server: self.id,
            motd,
        })
    }

    pub(super) fn stats(&self, id: ServerId) -> Answer {
        self.check_server_id(id)?;
        let with = |mode| {
            self.clients
                .values()
                .filter(|it| it.modes.contains(mode))
                .count() as u32
        };
        let (clients, channels) = (self.clients.len() as u32, self.channels.len() as u32);
        let server_operators = with(UserModes::SERVER_OPERATOR);
        let router_operators = with(UserModes::ROUTER_OPERATOR);
        let started = self
            .settings
            .started
            .duration_since(UNIX_EPOCH)
            .unwrap_or_default();
        let stats = Stats {
            started: started.as_secs() as u32,
            uptime: self.now.saturating_duration_since(self.started).as_secs() as u32,
            local_clients: clients,
            local_channels: channels,
            local_server_operators: server_operators,
            local_router_operators: router_operators,
            cell_clients: clients,
            cell_channels: channels,
            cell_servers: 1,
            clients,
            channels,
            servers: 1,
            routers: 0,
            server_operators,
            router_operators,
        };
        Ok(Reply::Stats {
            server: id,
            stats: Some(stats),
        })
    }

    pub(super) fn check_server_name(&self, name: &str) -> Handled {
        match name.eq_ignore_ascii_case(&self.settings.config.name) {
            true => Ok(()),
            false => Err(Refusal::named(Status::NoSuchServer, name)),
        }
    }

    pub(super) fn check_server_id(&self, id: ServerId) -> Handled {
        match id == self.id {
            true => Ok(()),
            false => Err(Refusal::about(Status::NoSuchServerId, [Id::Server(id)])),
        }
    }
}
