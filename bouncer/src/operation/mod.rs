//! The changes that the command line, the `*silc` service and the admin page can make.

mod export;
mod import;
mod invitation;
mod key;
mod network;
mod notify;
mod session;
mod user;
mod validate;

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::time::Duration;

use serde::{Deserialize, Serialize};

pub use self::export::Export;
pub use self::import::{Import, ImportedNetwork};
pub use self::key::{KeyFiles, KeyOwner};
pub use self::network::NetworkChange;
use crate::{Bouncer, Control, Password, ServerEntry, Status, UserStatus};

/// A request to the bouncer. Whoever passes it on has checked the asker's rights.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
#[allow(missing_docs, reason = "each variant's text covers its fields")]
pub enum Operation {
    /// Creates an account with a new key pair, and its `local` network if the built-in server is
    /// enabled.
    AddUser {
        name: String,
        password: Password,
        admin: bool,
    },
    /// Removes an account and all that is theirs.
    RemoveUser { user: String },
    /// Sets a password and closes the user's devices.
    SetPassword { user: String, password: Password },
    /// Refuses a user's logins and takes them off their networks, or lets them back.
    SetDisabled { user: String, disabled: bool },
    /// Sets whether a user's scrollback is kept.
    SetHistory { user: String, history: bool },
    /// Lets the client certificate with this SHA-256 fingerprint log a user in.
    AddCertificate { user: String, fingerprint: String },
    /// Undoes [`Self::AddCertificate`].
    RemoveCertificate { user: String, fingerprint: String },
    /// Adds a network, which connects at once.
    AddNetwork {
        user: String,
        name: String,
        settings: NetworkChange,
    },
    /// Changes a network.
    ChangeNetwork {
        user: String,
        network: String,
        change: NetworkChange,
    },
    /// Removes a network with its scrollback and keys.
    RemoveNetwork { user: String, network: String },
    /// Takes a session on or off the network.
    Control {
        user: String,
        network: String,
        action: Control,
    },
    /// Describes the public key in use, with its fingerprint and babbleprint.
    ShowKey { owner: KeyOwner },
    /// Replaces a key pair with one from files. The sessions that used the old one log in afresh.
    ImportKey {
        owner: KeyOwner,
        files: KeyFiles,
        passphrase: Password,
    },
    /// Gives [`Outcome::Key`], locked with the passphrase.
    ExportKey {
        owner: KeyOwner,
        passphrase: Password,
    },
    /// Like [`Self::ImportKey`], with a new pair.
    RotateKey { owner: KeyOwner },
    /// Removes a network's own key pair, so that it uses the account's.
    RemoveKey { user: String, network: String },
    /// Gives [`Outcome::User`].
    ShowUser { user: String },
    /// Gives [`Outcome::Status`].
    Status,
    /// Writes a consistent copy of the store to a new file.
    Backup { path: PathBuf },
    /// Writes a network's scrollback to a new file.
    Export {
        user: String,
        network: String,
        export: Export,
        path: PathBuf,
    },
    /// Gives a new or an existing account what its user had in another SILC client. The outcome
    /// has a line for each thing taken or left. If it fails, nothing has changed.
    ImportUser { user: String, import: Box<Import> },
    /// Like [`Self::AddUser`], but gives [`Outcome::Invited`] in place of taking a password. For
    /// someone who has not used their link yet, it makes a new one.
    Invite {
        name: String,
        admin: bool,
        valid_for: Duration,
    },
    /// Replaces a user's password with an invitation, and gives [`Outcome::Invited`].
    Reinvite { user: String, valid_for: Duration },
    /// Spends an invitation on choosing a password. Its token is all the right that is needed.
    AcceptInvitation { token: Password, password: Password },
    /// Sets whether a user may manage the bouncer.
    SetAdmin { user: String, admin: bool },
    /// Gives [`Outcome::Network`].
    ShowNetwork { user: String, network: String },
    /// Pins the key that a server has shown in place of its pinned one, if it has this fingerprint.
    AcceptServerKey {
        user: String,
        network: String,
        fingerprint: String,
    },
    /// Gives [`Outcome::Notifications`].
    ShowNotifications { user: String, network: String },
    /// Has notifications posted to a URL, or with `off` no longer. With no network, it is for all.
    SetWebhook {
        user: String,
        network: Option<String>,
        url: Password,
    },
    /// Stops notifications to the phone or webhook with this number.
    RemoveDestination {
        user: String,
        network: String,
        id: u64,
    },
    /// Sends a notification to every destination. The outcome has a line for each.
    TestNotifications { user: String, network: String },
    /// Sets whether a word causes a notification. With no network, it is for all.
    SetHighlight {
        user: String,
        network: Option<String>,
        word: String,
        highlight: bool,
    },
    /// Closes the devices of this name, and treats the next as new.
    ForgetDevice {
        user: String,
        network: String,
        device: String,
    },
}

/// The result of an [`Operation`].
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Outcome {
    /// It is done, as this sentence says.
    Done(String),
    /// A key pair.
    Key(KeyFiles),
    /// One user.
    User(Box<UserStatus>),
    /// Everything.
    Status(Box<Status>),
    /// An invitation has been made.
    #[non_exhaustive]
    Invited {
        /// What was done. It does not hold the token.
        sentence: String,
        /// The secret part of the link, which is not kept.
        token: Password,
        /// In Unix milliseconds.
        expires: i64,
    },
    /// Where a session's notifications go, and for what.
    #[non_exhaustive]
    Notifications {
        /// A few words on each phone or webhook, by its number. They hold no secret.
        destinations: BTreeMap<u64, String>,
        /// The words that count beside the nick.
        highlights: Vec<String>,
    },
    /// What [`Status`] leaves out of a network.
    #[non_exhaustive]
    Network {
        /// Whether it has a connection passphrase.
        has_passphrase: bool,
        /// A server with the key that it has shown in place of its pinned one.
        changed_key: Option<ServerEntry>,
        /// The names of the devices that are attached, or are replayed what they miss.
        devices: Vec<String>,
    },
}

/// Why an [`Operation`] failed. Each holds a sentence for the user.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum OperationError {
    /// A value is not acceptable.
    #[error("{reason}")]
    Invalid {
        /// Which one, as [`NetworkChange`] or the operation names it.
        field: String,
        /// What is wrong with it.
        reason: String,
    },
    /// There is no such user, network or certificate.
    #[error("{0}")]
    NotFound(String),
    /// It cannot be done.
    #[error("{0}")]
    Failed(String),
}

type Result<T> = std::result::Result<T, OperationError>;

impl From<store::Error> for OperationError {
    fn from(error: store::Error) -> Self {
        match error {
            store::Error::NotFound(_) => Self::NotFound(error.to_string()),
            _ => Self::Failed(error.to_string()),
        }
    }
}

impl Bouncer {
    /// Carries out an operation. On a running bouncer it takes effect at once.
    pub async fn execute(&self, operation: Operation) -> Result<Outcome> {
        // In a task of its own, so that a caller who hangs up cannot leave it half done.
        let bouncer = self.clone();
        let outcome = tokio::spawn(async move {
            let outcome = bouncer.carry_out(operation).await;
            bouncer.0.users_changed.send_replace(());
            outcome
        })
        .await;
        outcome.unwrap_or_else(|error| Err(OperationError::Failed(error.to_string())))
    }

    async fn carry_out(&self, operation: Operation) -> Result<Outcome> {
        use Operation as Op;
        let done = match operation {
            Op::AddUser {
                name,
                password,
                admin,
            } => self.add_user(name, password, admin).await,
            Op::RemoveUser { user } => self.remove_user(&user).await,
            Op::SetPassword { user, password } => self.set_password(&user, password).await,
            Op::SetDisabled { user, disabled } => self.set_disabled(&user, disabled).await,
            Op::SetHistory { user, history } => self.set_history(&user, history).await,
            Op::AddCertificate { user, fingerprint } => {
                self.add_certificate(&user, &fingerprint).await
            }
            Op::RemoveCertificate { user, fingerprint } => {
                self.remove_certificate(&user, &fingerprint).await
            }
            Op::AddNetwork {
                user,
                name,
                settings,
            } => {
                self.add_network(&self.user(&user).await?, name, settings)
                    .await
            }
            Op::ChangeNetwork {
                user,
                network,
                change,
            } => self.change_network(&user, &network, change).await,
            Op::RemoveNetwork { user, network } => self.remove_network(&user, &network).await,
            Op::Control {
                user,
                network,
                action,
            } => self.control(&user, &network, action).await,
            Op::ShowKey { owner } => return self.show_key(&owner).await.map(Outcome::Done),
            Op::ImportKey {
                owner,
                files,
                passphrase,
            } => self.import_key(&owner, files, passphrase).await,
            Op::ExportKey { owner, passphrase } => {
                return self.export_key(&owner, &passphrase).await.map(Outcome::Key);
            }
            Op::RotateKey { owner } => self.rotate_key(&owner).await,
            Op::RemoveKey { user, network } => self.remove_key(&user, &network).await,
            Op::ShowUser { user } => return Ok(Outcome::User(self.show_user(&user).await?.into())),
            Op::Status => return Ok(Outcome::Status(self.status().await?.into())),
            Op::Backup { path } => self.backup(path).await,
            Op::Export {
                user,
                network,
                export,
                path,
            } => self.export(&user, &network, export, path).await,
            Op::ImportUser { user, import } => self.import_user(&user, *import).await,
            Op::Invite {
                name,
                admin,
                valid_for,
            } => return self.invite(name, admin, valid_for).await,
            Op::Reinvite { user, valid_for } => return self.reinvite(&user, valid_for).await,
            Op::AcceptInvitation { token, password } => {
                self.accept_invitation(&token, password).await
            }
            Op::SetAdmin { user, admin } => self.set_admin(&user, admin).await,
            Op::ShowNetwork { user, network } => return self.show_network(&user, &network).await,
            Op::AcceptServerKey {
                user,
                network,
                fingerprint,
            } => self.accept_key(&user, &network, &fingerprint).await,
            Op::ShowNotifications { user, network } => {
                return self.show_notifications(&user, &network).await;
            }
            Op::SetWebhook { user, network, url } => {
                self.set_webhook(&user, network.as_deref(), &url).await
            }
            Op::RemoveDestination { user, network, id } => {
                self.remove_destination(&user, &network, id).await
            }
            Op::TestNotifications { user, network } => {
                return self.test_notifications(&user, &network).await;
            }
            Op::SetHighlight {
                user,
                network,
                word,
                highlight,
            } => {
                self.set_highlight(&user, network.as_deref(), word, highlight)
                    .await
            }
            Op::ForgetDevice {
                user,
                network,
                device,
            } => self.forget_device(&user, &network, &device).await,
        }?;
        self.note_change(&done);
        Ok(Outcome::Done(done))
    }

    fn note_change(&self, done: &str) {
        if self.is_running() {
            let first = done.lines().next().unwrap_or_default();
            self.0.journal.info("change", first);
        }
    }

    async fn backup(&self, path: PathBuf) -> Result<String> {
        let done = format!(
            "Wrote {}. It cannot be opened without the master key, which it does not hold: keep \
             a copy of {} somewhere else.",
            path.display(),
            self.store().master_key_path().display(),
        );
        self.stored_bulk(move |store| store.backup(&path)).await?;
        Ok(done)
    }
}
