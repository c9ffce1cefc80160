//! ZNC, with buffers of 5,000 lines and its log module.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::Command;

use anyhow::Result;
use nix::unistd::Uid;
use tempfile::TempDir;

use super::ngircd::Ngircd;
use super::{Contender, attach};
use crate::device::{Device, PASSWORD};
use crate::peer::Peer;
use crate::process::{Meter, Process, free_port};

const NOBODY: u32 = 65534;

pub(crate) struct Znc {
    process: Process,
    server: Ngircd,
    port: u16,
    _home: TempDir,
}

impl Znc {
    pub(crate) fn start(program: &Path, ngircd: &Path, users: usize) -> Result<Self> {
        let (home, port) = (TempDir::new()?, free_port()?);
        let server = Ngircd::start(ngircd, home.path())?;
        let mut settings = format!(
            "Version = 1.8.2\nServerThrottle = 0\nAnonIPLimit = 0\n\
             MaxBufferSize = 5000\n\
             <Listener l>\nHost = 127.0.0.1\nPort = {port}\nIPv4 = true\nIPv6 = false\n</Listener>\n"
        );
        for user in 0..users {
            settings += &format!(
                "<User u{user}>\nPass = plain#{PASSWORD}\nNick = u{user}\nIdent = u{user}\n\
                 AutoClearChanBuffer = false\nChanBufferSize = 5000\nLoadModule = log\n\
                 <Network net>\nFloodRate = -1\nIRCConnectEnabled = false\n\
                 Server = 127.0.0.1 {}\n</Network>\n</User>\n",
                server.port
            );
        }
        let data = home.path().join("znc");
        let config = data.join("configs/znc.conf");
        fs::create_dir_all(data.join("configs"))?;
        fs::write(&config, settings)?;

        let mut command = Command::new(program);
        command.args(["--foreground", "--datadir"]).arg(&data);
        // As root, ZNC warns and waits for 30 seconds.
        if Uid::effective().is_root() {
            fs::set_permissions(home.path(), fs::Permissions::from_mode(0o711))?;
            for path in config.ancestors().take(3) {
                std::os::unix::fs::chown(path, Some(NOBODY), Some(NOBODY))?;
            }
            command.uid(NOBODY).gid(NOBODY);
        }
        let process = Process::start(&mut command, &home.path().join("znc.log"), port)?;
        // Left to itself, ZNC connects one network a second. An empty queue is served at once.
        for user in 0..users {
            let mut device = attach(port, user, "a", "")?;
            device.send("ZNC connect")?;
            device.expect(" 376 ")?;
        }
        Ok(Self {
            process,
            server,
            port,
            _home: home,
        })
    }
}

impl Contender for Znc {
    fn meter(&self) -> Meter {
        self.process.meter()
    }

    fn device(&self, user: usize, name: &str, caps: &str) -> Result<Device> {
        attach(self.port, user, name, caps)
    }

    fn peer(&self, nick: &str) -> Result<Box<dyn Peer>> {
        self.server.peer(nick)
    }

    fn has_chathistory(&self) -> bool {
        false
    }
}
