//! A certificate authority on loopback: pebble, with a name server for which every name is 127.0.0.1.

use std::fs;
use std::net::TcpStream;
use std::process::Command;

use serde_json::json;
use tempfile::TempDir;

use super::process::{Log, Process};
use super::{Bouncer, Certificate, Http, Port, wait_for};

pub(crate) struct Authority {
    processes: Vec<Process>,
    dir: TempDir,
    own: Certificate,
    directory: Port,
    management: Port,
    names: Port,
    names_management: Port,
}

impl Authority {
    /// Not running yet. The bouncer is set to order `localhost` from it.
    pub(crate) fn serving(bouncer: &mut Bouncer) -> Self {
        let it = Self {
            processes: Vec::new(),
            dir: tempfile::tempdir().expect("a temporary directory"),
            own: Certificate::new(),
            directory: Port::reserve(),
            management: Port::reserve(),
            names: Port::reserve(),
            names_management: Port::reserve(),
        };
        fs::write(it.dir.path().join("cert.pem"), &it.own.pem).expect("a file");
        fs::write(it.dir.path().join("key.pem"), &it.own.key).expect("a file");
        let url = format!("'https://localhost:{}/dir'", it.directory.number());
        bouncer.set("tls.acme_directory", &url);
        let ca = format!("'{}/cert.pem'", it.dir.path().display());
        bouncer.set("tls.acme_ca", &ca);
        bouncer.set("tls.acme_domains", "['localhost']");
        it
    }

    /// Starts afresh, with a new root and no account. It takes these ports for 443 and 80, and
    /// its certificates last so many seconds.
    #[track_caller]
    pub(crate) fn run(&mut self, tls_port: u16, http_port: u16, lifetime: u32) {
        self.stop();
        let config = json!({"pebble": {
            "listenAddress": self.directory.address(),
            "managementListenAddress": self.management.address(),
            "certificate": "cert.pem",
            "privateKey": "key.pem",
            "tlsPort": tls_port,
            "httpPort": http_port,
            "certificateValidityPeriod": lifetime,
        }});
        fs::write(self.dir.path().join("pebble.json"), config.to_string()).expect("a file");
        // A port's UDP twin is the test's own claim on it, so the name server is on 127.0.0.2.
        let dns = format!("127.0.0.2:{}", self.names.number());
        let mut names = Command::new("pebble-challtestsrv");
        names.args(["-http01=", "-https01=", "-tlsalpn01=", "-defaultIPv6="]);
        names.args(["-dns01", &dns]);
        names.args(["-management", &self.names_management.address()]);
        let mut pebble = Command::new("pebble");
        pebble.args(["-config", "pebble.json", "-dnsserver", &dns]);
        pebble.current_dir(&self.dir).envs([
            ("PEBBLE_VA_NOSLEEP", "1"),
            ("PEBBLE_WFE_NONCEREJECT", "0"),
            ("PEBBLE_AUTHZREUSE", "0"),
        ]);
        for (name, command, addresses) in [
            ("dns", names, [dns, self.names_management.address()]),
            (
                "pebble",
                pebble,
                [self.directory.address(), self.management.address()],
            ),
        ] {
            self.processes
                .push(Process::start(name, command, "", &Log::default()));
            for address in addresses {
                wait_for(name, || TcpStream::connect(&address).ok());
            }
        }
    }

    pub(crate) fn stop(&mut self) {
        self.processes.clear();
    }

    /// What vouches for the certificates of this run.
    #[track_caller]
    pub(crate) fn root(&self) -> Certificate {
        let management = Http::new(self.management.number()).tls(self.own.clone());
        Certificate {
            pem: management.get("/roots/0").body,
            key: String::new(),
        }
    }
}
