//! The command line. Its doc comments are the text of `--help` and of the man page.

use std::path::PathBuf;

use clap::{Args, Parser, Subcommand, ValueHint};

const EXAMPLES: &str = "\
Examples:
  silcbnc                     Start; the first time, print how to connect
  silcbnc user add ann        Add an account
  silcbnc network add ann work silc.example.org
                              Give it a network; log in as ann/work
  silcbnc status              See whether anything is wrong";

/// An IRC-to-SILC bouncer with a built-in SILC server
///
/// silcbnc lets any IRC client use SILC. It holds each user's SILC sessions open, translates both
/// ways, and keeps keys and scrollback. Management commands work whether it is running or not, and
/// take effect at once.
#[derive(Parser)]
#[command(name = "silcbnc", version, max_term_width = 100, after_help = EXAMPLES)]
pub(crate) struct Cli {
    /// The configuration file [default: ~/.config/silcbnc/silcbnc.toml or
    /// /etc/silcbnc/silcbnc.toml, if there is one]
    #[arg(
        short,
        long,
        global = true,
        value_name = "FILE",
        env = "SILCBNC_CONFIG",
        help_heading = "Global options"
    )]
    pub(crate) config: Option<PathBuf>,

    /// Where the database and keys live [default: data_dir in the configuration, or
    /// ~/.local/share/silcbnc]
    #[arg(short, long, global = true, value_name = "DIR", value_hint = ValueHint::DirPath, help_heading = "Global options")]
    pub(crate) data_dir: Option<PathBuf>,

    #[command(subcommand)]
    pub(crate) command: Option<Command>,
}

#[derive(Subcommand)]
pub(crate) enum Command {
    /// Run the bouncer, the built-in server and the admin page (the default)
    Run,
    /// Run the built-in SILC server alone
    Server,
    #[command(flatten)]
    Manage(Manage),
    /// Print an annotated configuration file with every default
    ExampleConfig,
    /// Print a script that completes commands in a shell
    Completions {
        /// The shell
        shell: clap_complete::Shell,
    },
    /// Print the man page, in roff
    Man,
    /// Tell a running daemon whether this binary can take over from it
    #[command(hide = true)]
    CheckTakeover {
        format: u32,
        #[arg(long)]
        server: bool,
    },
}

#[derive(Subcommand)]
pub(crate) enum Manage {
    /// Manage accounts
    #[command(subcommand)]
    User(User),
    /// Manage a user's SILC networks
    #[command(subcommand)]
    Network(Network),
    /// Work with a user's scrollback
    #[command(subcommand)]
    History(History),
    /// Manage a user's SILC key pair
    #[command(subcommand)]
    Key(Key),
    /// Manage the keys that belong on the built-in server
    #[command(subcommand)]
    Member(Member),
    /// Keep a key or an address off the built-in server
    #[command(subcommand)]
    Ban(Ban),

    /// Give a channel of the built-in server to someone who is on that server
    Founder {
        /// Its name, with or without the '#'
        channel: String,
        /// The new founder
        nick: String,
    },

    /// Show sessions, devices and whatever is wrong
    Status {
        /// Print what /api/status gives
        #[arg(long)]
        json: bool,
    },
    /// Have the daemon read its configuration and TLS certificate again, as SIGHUP does
    ///
    /// Nobody is dropped. It names the changed keys that need an upgrade or a restart. If a file is unusable,
    /// nothing changes.
    Reload,
    /// Replace the daemon's binary, and keep its process, its listeners and every SILC connection
    ///
    /// Devices are asked to reconnect, and miss nothing. The whole configuration is read again. A
    /// binary that cannot take over is refused, and the old one goes on.
    Upgrade {
        /// The new binary [default: the one that runs this command]
        #[arg(long, value_name = "PATH")]
        binary: Option<PathBuf>,
    },
    /// Check whether a start would work: the configuration, its files and ports, and the data
    CheckConfig,
    /// Exit with 0 if the daemon is running and saving, and else with 1
    Healthcheck,
    /// Write a consistent copy of the store, also while running
    ///
    /// The copy does not hold the master key, and is useless without it. Keep both, apart.
    Backup {
        /// A file that does not exist yet, or - for standard output
        file: PathBuf,
    },
    /// Put a backup into a data directory that has no database
    Restore {
        /// A file that `silcbnc backup` wrote
        file: PathBuf,
        /// The master key of the store that was backed up, to copy in as well
        #[arg(long, value_name = "FILE")]
        master_key: Option<PathBuf>,
    },
}

#[derive(Subcommand)]
pub(crate) enum Member {
    /// Let a key in, and keep a name for it
    ///
    /// With server.access = "members", only members and the bouncer's own users connect. On any
    /// server, nobody else can take a member's name. Add a name again to give it a second key.
    Add {
        /// The nickname
        name: String,
        /// A fingerprint, or a public key file such as ~/.silc/public_key.pub
        #[arg(required = true, value_name = "FINGERPRINT")]
        key: Vec<String>,
    },
    /// List the members, and the keys that were last refused
    List,
    /// Remove a member. On a server for members, this ends their sessions
    Remove {
        /// A name with all its keys, or one key's fingerprint
        #[arg(required = true, value_name = "NAME")]
        member: Vec<String>,
    },
}

#[derive(Subcommand)]
pub(crate) enum Ban {
    /// Keep someone off the server, and end their sessions
    Add {
        /// A fingerprint, a public key file, an address, or a range such as 192.0.2.0/24
        #[arg(required = true)]
        target: Vec<String>,
        /// How long, such as 2h or 30d [default: until it is removed]
        #[arg(long = "for", value_name = "TIME", value_parser = humantime::parse_duration)]
        time: Option<std::time::Duration>,
    },
    /// List the bans
    List,
    /// Lift a ban
    Remove {
        /// As it was added
        #[arg(required = true)]
        target: Vec<String>,
    },
}

#[derive(Subcommand)]
pub(crate) enum User {
    /// Add an account, with a new key pair
    Add {
        /// Up to 32 letters, digits, '-', '_' or '.'
        name: String,
        /// Let it use the admin page
        #[arg(long)]
        admin: bool,
        #[command(flatten)]
        password: PasswordSource,
    },
    /// Add an account, and print a link with which its owner chooses the password
    ///
    /// The link works once. For someone who has not used theirs yet, this prints a new one.
    Invite {
        /// Up to 32 letters, digits, '-', '_' or '.'
        name: String,
        /// Let it use the admin page
        #[arg(long)]
        admin: bool,
        /// How long the link lasts, up to 90 days
        #[arg(long = "for", value_name = "TIME", default_value = "7d", value_parser = humantime::parse_duration)]
        valid_for: std::time::Duration,
        /// Replace the password of an account that exists, and close its connections
        #[arg(long, conflicts_with = "admin")]
        reset: bool,
    },
    /// Take over the SILC client's key pair, trusted keys, servers and channels
    ///
    /// It makes the account if there is none, and prints what it took and what it left. If it
    /// fails, nothing changes.
    Import(UserImport),
    /// List the accounts
    List,
    /// Set a password, and close that user's connections
    Passwd {
        /// The account
        name: String,
        #[command(flatten)]
        password: PasswordSource,
    },
    /// Remove an account with its networks, keys and scrollback
    Remove {
        /// The account
        name: String,
    },
    /// Refuse a user's logins and take them off their networks
    Disable {
        /// The account
        name: String,
    },
    /// Undo `disable`
    Enable {
        /// The account
        name: String,
    },
    /// Let a user manage the bouncer on the admin page
    Promote {
        /// The account
        name: String,
    },
    /// Undo `promote`
    Demote {
        /// The account
        name: String,
    },
    /// List a user's devices, on each network
    Devices {
        /// The account
        name: String,
    },
    /// Close a device, and treat it as new when it returns
    ForgetDevice {
        /// The account
        name: String,
        /// The network
        network: String,
        /// The name that the device logs in with, after the '@'
        device: String,
    },
    /// Manage the TLS client certificates that log a user in with SASL EXTERNAL
    #[command(subcommand)]
    Cert(Certificate),
    /// Manage where a user's notifications go, while the daemon runs
    #[command(subcommand)]
    Notify(Notify),
}

#[derive(Subcommand)]
pub(crate) enum Notify {
    /// List the phones, webhooks and highlights
    List {
        /// The account
        user: String,
    },
    /// Read a webhook's URL, or `off`, from standard input
    Url {
        /// The account
        user: String,
        /// Only this network
        #[arg(long)]
        network: Option<String>,
    },
    /// Stop notifications to a phone or webhook
    Remove {
        #[command(flatten)]
        network: UserNetwork,
        /// Its number in the list
        number: u64,
    },
    /// Send a notification to every phone and webhook
    Test(UserNetwork),
    /// Have a word cause a notification
    Highlight {
        /// The account
        user: String,
        /// A word or phrase
        word: String,
        /// Only this network
        #[arg(long)]
        network: Option<String>,
        /// No longer
        #[arg(long)]
        remove: bool,
    },
}

#[derive(Args)]
pub(crate) struct UserImport {
    /// The account, new or existing
    pub(crate) name: String,
    /// The client's directory, such as ~/.silc
    #[arg(value_name = "DIR", value_hint = ValueHint::DirPath)]
    pub(crate) directory: PathBuf,
    /// Let a new account use the admin page
    #[arg(long)]
    pub(crate) admin: bool,
    #[command(flatten)]
    pub(crate) password: PasswordSource,
    /// Read the private key's passphrase from standard input, after the password if that is there
    /// too. Otherwise it is asked for if the key has one
    #[arg(long)]
    pub(crate) passphrase_stdin: bool,
    /// Put the imported networks behind this SOCKS5 proxy, and look no name up
    #[arg(long, value_name = "URL")]
    pub(crate) proxy: Option<String>,
}

#[derive(Args)]
pub(crate) struct PasswordSource {
    /// Read the password from standard input. Otherwise it is asked for, or without a terminal
    /// made up and printed
    #[arg(long)]
    pub(crate) password_stdin: bool,
}

#[derive(Subcommand)]
pub(crate) enum Certificate {
    /// Let a certificate log a user in
    Add(UserCertificate),
    /// List the fingerprints of a user's certificates
    List {
        /// The account
        user: String,
    },
    /// Undo `add`
    Remove(UserCertificate),
}

#[derive(Args)]
pub(crate) struct UserCertificate {
    /// The account
    pub(crate) user: String,
    /// A PEM file, or the certificate's SHA-256 fingerprint
    #[arg(value_hint = ValueHint::FilePath)]
    pub(crate) certificate: String,
}

#[derive(Subcommand)]
pub(crate) enum Network {
    /// Add a network, which connects at once
    Add {
        #[command(flatten)]
        network: UserNetwork,
        /// The servers to try in order. The port is 706 unless given; `built-in` is our own server
        #[arg(required = true, value_name = "HOST[:PORT]")]
        servers: Vec<String>,
        #[command(flatten)]
        settings: NetworkSettings,
    },
    /// List networks and the state of their sessions
    List {
        /// Only those of this account
        user: Option<String>,
    },
    /// Change a network
    Set {
        #[command(flatten)]
        network: UserNetwork,
        /// Replace the servers; repeat it for several
        #[arg(long = "server", value_name = "HOST[:PORT]")]
        servers: Vec<String>,
        #[command(flatten)]
        settings: NetworkSettings,
    },
    /// Remove a network with its keys and scrollback
    Remove(UserNetwork),
    /// Connect now, resuming a detached session
    Connect(UserNetwork),
    /// Quit the network and log in afresh
    Reconnect(UserNetwork),
    /// Leave the session on its server, and stay away until `connect`
    Detach(UserNetwork),
    /// Quit the network, and stay away until `connect`
    Disconnect(UserNetwork),
    /// Trust the changed key that a server has shown, and connect
    Accept {
        #[command(flatten)]
        network: UserNetwork,
        /// The new key's fingerprint, which you have compared
        #[arg(required = true)]
        fingerprint: Vec<String>,
    },
}

#[derive(Subcommand)]
pub(crate) enum History {
    /// Write a network's scrollback to a file, oldest first
    Export {
        #[command(flatten)]
        network: UserNetwork,
        /// A file that does not exist yet, or - for standard output
        file: PathBuf,
        /// Write one JSON object a line, and not text
        #[arg(long)]
        json: bool,
        /// Only this #channel or nick
        #[arg(long = "in", value_name = "TARGET")]
        conversation: Option<String>,
    },
}

#[derive(Args)]
pub(crate) struct UserNetwork {
    /// The account
    pub(crate) user: String,
    /// The network's name, as in the login USER/NETWORK
    #[arg(value_name = "NETWORK")]
    pub(crate) name: String,
}

#[derive(Args)]
pub(crate) struct NetworkSettings {
    /// The SILC nick, which starts as the user's name
    #[arg(long)]
    pub(crate) nick: Option<String>,
    /// The real name that WHOIS shows, from the next fresh login on
    #[arg(long, value_name = "TEXT")]
    pub(crate) real_name: Option<String>,
    /// The key that the first server must have. Without one, the first key seen is pinned
    #[arg(long)]
    pub(crate) fingerprint: Option<String>,
    /// Read the server's connection passphrase from standard input
    #[arg(long)]
    pub(crate) passphrase_stdin: bool,
    /// Connect only through this SOCKS5 proxy, which also resolves names:
    /// socks5://HOST:PORT, with USER:PASSWORD@ before the host for a login; or off
    #[arg(long, value_name = "URL")]
    pub(crate) proxy: Option<String>,
    /// Read that URL from standard input, which keeps its password out of the process list
    #[arg(long, conflicts_with_all = ["proxy", "passphrase_stdin"])]
    pub(crate) proxy_stdin: bool,
}

#[derive(Subcommand)]
pub(crate) enum Key {
    /// Show the fingerprint and babbleprint
    Show(Owner),
    /// Replace a key pair with one from the SILC client's files, and log in afresh with it
    Import(KeyPaths),
    /// Write a key pair to two new files that the SILC client reads
    Export(KeyPaths),
    /// Replace a key pair with a new one. The old one is lost unless it was exported
    Rotate(Owner),
    /// Delete a network's own key pair, so that it uses the account's
    Remove(UserNetwork),
}

#[derive(Args)]
pub(crate) struct Owner {
    /// The account
    pub(crate) user: String,
    /// The pair of this network alone, rather than the account's
    #[arg(long, value_name = "NAME")]
    pub(crate) network: Option<String>,
}

#[derive(Args)]
pub(crate) struct KeyPaths {
    #[command(flatten)]
    pub(crate) owner: Owner,
    /// The public key file, such as ~/.silc/public_key.pub
    pub(crate) public: PathBuf,
    /// The private key file, such as ~/.silc/private_key.prv
    pub(crate) private: PathBuf,
    /// Read the private file's passphrase from standard input. Otherwise it is asked for, or
    /// without a terminal empty
    #[arg(long)]
    pub(crate) passphrase_stdin: bool,
}
