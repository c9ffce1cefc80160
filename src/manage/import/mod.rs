//! `silcbnc user import`: reads the SILC client's `~/.silc`, which the daemon may have no right to.

mod conf;
mod networks;
mod trusted;

use std::fs::File;
use std::io::{self, IsTerminal, Read};
use std::path::Path;

use anyhow::{Context, Result, ensure};
use bouncer::{Import, KeyFiles, Operation, OperationError, Password};
use config::Config;
use silc::{KeyError, KeyPair};

use self::conf::Node;
use self::trusted::ServerKeys;
use super::{key, password, sentence, show_user};
use crate::cli::UserImport;
use crate::console;
use crate::control::DATABASE;

const PUBLIC: &str = "public_key.pub";
const PRIVATE: &str = "private_key.prv";
const CONF: &str = "silc.conf";
const MAX_CONF: usize = 256 << 10;

pub(super) async fn run(arguments: UserImport, config: &Config) -> Result<()> {
    let (mut left, mut home) = (Vec::new(), arguments.directory);
    if !home.join(PUBLIC).exists() && home.join(".silc").is_dir() {
        home.push(".silc");
    }
    let files = KeyFiles {
        public: key::read(&home.join(PUBLIC))?,
        private: key::read(&home.join(PRIVATE))?,
    };
    let mut import = Import::new(files, "".into());
    import.proxy = arguments.proxy.map(Into::into);
    read_habits(&home, &mut import, &mut left).await?;

    let (user, mut made_up) = (arguments.name, None);
    if exists(config, &user).await? {
        ensure!(
            !arguments.admin && !arguments.password.password_stdin,
            "the user {user} exists already (to import into that account, leave out --admin and --password-stdin)"
        );
    } else {
        let chosen = password::choose(&arguments.password)?;
        import.password = chosen.or_else(|| Some(made_up.insert(Password::random()).clone()));
        import.admin = arguments.admin;
    }
    import.passphrase = passphrase(&import.files, arguments.passphrase_stdin)
        .with_context(|| format!("cannot use the key pair in {}", home.display()))?;

    let import = Box::new(import);
    let taken = sentence(config, Operation::ImportUser { user, import }).await?;
    for line in taken.lines().chain(left.iter().map(String::as_str)) {
        console::print(line.replace(char::is_control, " "))?;
    }
    made_up.map_or(Ok(()), |it| {
        console::print(format_args!("Password: {}", it.as_str()))
    })
}

/// Adds all but the key pair.
async fn read_habits(home: &Path, import: &mut Import, left: &mut Vec<String>) -> Result<()> {
    let path = home.join(CONF);
    let conf = read_conf(&path).with_context(|| format!("cannot read {}", path.display()))?;
    import.networks = networks::read(&conf, left);
    import.peers = trusted::peers(home, left)?;

    let lacks_proxy = networks::uses_proxy(&conf) && import.proxy.is_none();
    if lacks_proxy {
        left.push(
            "Left the client's proxy, and so no network connects yet. Give each a SOCKS5 one with: \
             silcbnc network set USER NETWORK --proxy URL"
                .to_owned(),
        );
    }
    let mut keys = ServerKeys::read(home, left)?;
    for network in &mut import.networks {
        network.enabled &= !lacks_proxy;
        keys.pin(network, !lacks_proxy && import.proxy.is_none())
            .await;
    }
    for (name, server) in keys.rest() {
        let network = import.networks.push_mut(networks::named(&conf, &name));
        network.servers.push(server);
    }

    let paths = trusted::entries(home)?;
    let names = paths
        .iter()
        .filter_map(|path| Some(path.file_name()?.to_string_lossy()));
    let is_read = |name: &str| [PUBLIC, PRIVATE, CONF, "serverkeys", "clientkeys"].contains(&name);
    let names = Vec::from_iter(names.filter(|name| !is_read(name))).join(", ");
    if !names.is_empty() {
        left.push(format!("Left the other files: {names}."));
    }
    Ok(())
}

/// The client writes the file only once something has been set, and in the terminal's character set.
fn read_conf(path: &Path) -> Result<Node> {
    let mut bytes = Vec::new();
    if path.try_exists()? {
        File::open(path)?
            .take(MAX_CONF as u64 + 1)
            .read_to_end(&mut bytes)?;
    }
    ensure!(bytes.len() <= MAX_CONF, "it is over {} KiB", MAX_CONF >> 10);
    let latin_1 = |_| bytes.iter().copied().map(char::from).collect();
    Node::parse(&config::decode(&bytes).unwrap_or_else(latin_1))
}

async fn exists(config: &Config, user: &str) -> Result<bool> {
    if !config.data_dir.join(DATABASE).try_exists().unwrap_or(true) {
        return Ok(false);
    }
    match show_user(config, user.to_owned()).await {
        Err(error) if matches!(error.downcast_ref(), Some(OperationError::NotFound(_))) => {
            Ok(false)
        }
        found => found.map(|_| true),
    }
}

/// One that opens the pair.
fn passphrase(files: &KeyFiles, from_stdin: bool) -> Result<Password> {
    let open = |it: Password| {
        KeyPair::from_files(&files.public, &files.private, it.as_str().as_bytes()).map(|_| it)
    };
    if !from_stdin {
        match open("".into()) {
            Err(KeyError::Passphrase) => ensure!(
                io::stdin().is_terminal(),
                "{PRIVATE} has a passphrase (give it with --passphrase-stdin)"
            ),
            result => return Ok(result?),
        }
    }
    Ok(open(password::from_stdin(
        "Passphrase of the private key: ",
    )?)?)
}
