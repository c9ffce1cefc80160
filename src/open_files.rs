//! Shares out the files that the process may open, so that those who have not logged in can never
//! use up what the others need.

use config::Config;
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

/// For the store, the listeners, name lookups and management commands.
const RESERVED: usize = 96;
const MAX_HTTP: usize = 256;

/// How many connections of each kind may be open at once.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Shares {
    limit: usize,
    /// IRC connections that have not logged in.
    pub(crate) irc: usize,
    /// Those that wait for a PROXY header.
    pub(crate) doorstep: usize,
    /// Those that are being told that there is no room.
    pub(crate) leaving: usize,
    /// To the admin page, and as many to files. One of those can have a file open too.
    pub(crate) http: usize,
    /// To the built-in server, apart from the bouncer's own.
    pub(crate) server: usize,
    /// The devices of one user.
    pub(crate) user: usize,
}

impl Shares {
    /// Raises the process's limit as far as it may, from the usual 1,024, and divides it.
    pub(crate) fn claim(config: &Config) -> Self {
        let maximum = getrlimit(Resource::Nofile).maximum;
        let current = maximum;
        let _ = setrlimit(Resource::Nofile, Rlimit { current, maximum });
        let limit = getrlimit(Resource::Nofile).current;
        let limit = limit.and_then(|limit| limit.try_into().ok());
        Self::of(limit.unwrap_or(usize::MAX), config)
    }

    fn of(limit: usize, config: &Config) -> Self {
        let part = |divisor: usize| (limit.saturating_sub(RESERVED) / divisor).max(2);
        let irc = config.limits.unregistered_connections;
        Self {
            limit,
            irc: part(16).min(irc),
            doorstep: part(32).min(irc),
            leaving: part(64).min(irc),
            http: part(32).min(MAX_HTTP),
            server: part(4),
            user: part(8),
        }
    }

    /// For a process that runs nothing but the server.
    pub(crate) fn server_alone(self) -> Self {
        let server = self.limit.saturating_sub(RESERVED).max(self.server);
        Self {
            server,
            irc: usize::MAX,
            http: usize::MAX,
            ..self
        }
    }

    /// A sentence, if a share is less than the configuration allows.
    pub(crate) fn warning(&self, config: &Config) -> Option<String> {
        let clients = config.server.enabled.then_some(config.server.max_clients);
        let wanted = [
            (
                self.irc,
                config.limits.unregistered_connections,
                "IRC connections that have not logged in",
            ),
            (
                self.http,
                MAX_HTTP,
                "connections to the admin page, and as many to files",
            ),
            (
                self.server,
                clients.unwrap_or(0),
                "outside clients of the built-in server",
            ),
        ];
        let short = wanted.iter().filter(|(share, wanted, _)| share < wanted);
        let short: Vec<_> = short
            .map(|(share, _, what)| format!("{share} {what}"))
            .collect();
        (!short.is_empty()).then(|| {
            format!(
                "The limit of {} open files leaves room for only {} (raise it with `ulimit -Hn`, or \
                 LimitNOFILE under systemd)",
                self.limit,
                short.join("; ")
            )
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn strangers_can_fill_less_than_half_of_any_limit() {
        let config = Config::default();
        for limit in [256, 1024, 4096, 20_000, 1 << 20] {
            let it = Shares::of(limit, &config);
            assert!(
                it.irc + it.doorstep + it.leaving + 3 * it.http + it.server < limit / 2,
                "{it:?}"
            );
        }
        let warning = Shares::of(1024, &config).warning(&config).unwrap();
        assert!(
            warning.contains("1024 open files leaves room for only 58 IRC"),
            "{warning}"
        );
        assert_eq!(Shares::of(65_536, &config).warning(&config), None);
    }
}
