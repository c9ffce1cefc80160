//! The IRC server behind ZNC and soju, with its throttles off.

use std::fs;
use std::path::Path;
use std::process::Command;

use anyhow::Result;

use crate::device::Device;
use crate::peer::Peer;
use crate::process::{Process, free_port, wait_for};

pub(super) struct Ngircd {
    _process: Process,
    pub(super) port: u16,
}

impl Ngircd {
    pub(super) fn start(program: &Path, home: &Path) -> Result<Self> {
        let (port, config) = (free_port()?, home.join("ngircd.conf"));
        let settings = format!(
            "[Global]\nName = irc.bench\nInfo = bench\nListen = 127.0.0.1\nPorts = {port}\n\
             MotdPhrase = bench\n\
             [Limits]\nMaxConnectionsIP = 0\nMaxJoins = 0\nMaxPenaltyTime = 0\nPingTimeout = 3600\n\
             [Options]\nDNS = no\nIdent = no\nPAM = no\nIncludeDir =\n"
        );
        fs::write(&config, settings)?;
        let mut command = Command::new(program);
        command.args(["--nodaemon", "--config"]).arg(config);
        let process = Process::start(&mut command, &home.join("ngircd.log"), port)?;
        Ok(Self {
            _process: process,
            port,
        })
    }

    pub(super) fn peer(&self, nick: &str) -> Result<Box<dyn Peer>> {
        Ok(Box::new(Device::login(self.port, nick, nick, "")?))
    }

    pub(super) fn wait_for_users(&self, users: usize) -> Result<()> {
        let mut watcher = Device::login(self.port, "watcher", "watcher", "")?;
        for user in 0..users {
            wait_for("a user to connect", || {
                watcher.send(&format!("ISON u{user}"))?;
                loop {
                    let line = watcher.read()?;
                    if line.contains(" 303 ") {
                        return Ok(line.ends_with(&format!("u{user}")));
                    }
                }
            })?;
        }
        Ok(())
    }
}
