//! soju, with its messages in SQLite.

use std::fs;
use std::path::Path;
use std::process::Command;

use anyhow::Result;
use rusqlite::Connection;
use tempfile::TempDir;

use super::ngircd::Ngircd;
use super::{Contender, attach};
use crate::device::{Device, PASSWORD};
use crate::peer::Peer;
use crate::process::{Meter, Process, free_port, run};

/// [`PASSWORD`] under bcrypt at its lowest cost. Logins are not measured.
const HASH: &str = "$2b$04$CfoaqdS.AhVzt7HrogNSDeTQryrzztBRKR/wOm25cl/UzoWZwVuti";

pub(crate) struct Soju {
    process: Process,
    server: Ngircd,
    port: u16,
    _home: TempDir,
}

impl Soju {
    /// `sojudb` must lie beside the program.
    pub(crate) fn start(program: &Path, ngircd: &Path, users: usize) -> Result<Self> {
        let (home, port) = (TempDir::new()?, free_port()?);
        let server = Ngircd::start(ngircd, home.path())?;
        let (config, database) = (home.path().join("soju.conf"), home.path().join("soju.db"));
        let settings = format!(
            "listen irc+insecure://127.0.0.1:{port}\nhostname soju.bench\n\
             db sqlite3 \"{}\"\nmessage-store db\n",
            database.display()
        );
        fs::write(&config, settings)?;
        let mut sojudb = Command::new(program.with_file_name("sojudb"));
        run(
            sojudb
                .arg("-config")
                .arg(&config)
                .args(["create-user", "u0"]),
            PASSWORD,
        )?;
        add_users(&database, users, server.port)?;

        let mut command = Command::new(program);
        command.arg("-config").arg(config);
        let process = Process::start(&mut command, &home.path().join("soju.log"), port)?;
        server.wait_for_users(users)?;
        Ok(Self {
            process,
            server,
            port,
            _home: home,
        })
    }
}

fn add_users(database: &Path, users: usize, port: u16) -> Result<()> {
    let mut connection = Connection::open(database)?;
    let transaction = connection.transaction()?;
    for user in 1..users {
        let sql = "INSERT INTO User (username, created_at) SELECT ?, created_at FROM User LIMIT 1";
        transaction.execute(sql, [format!("u{user}")])?;
    }
    transaction.execute("UPDATE User SET password = ?", [HASH])?;
    let sql = "INSERT INTO Network (name, user, addr) SELECT 'net', id, ? FROM User";
    transaction.execute(sql, [format!("irc+insecure://127.0.0.1:{port}")])?;
    Ok(transaction.commit()?)
}

impl Contender for Soju {
    fn meter(&self) -> Meter {
        self.process.meter()
    }

    fn device(&self, user: usize, name: &str, caps: &str) -> Result<Device> {
        attach(self.port, user, name, caps)
    }

    fn peer(&self, nick: &str) -> Result<Box<dyn Peer>> {
        self.server.peer(nick)
    }
}
