//! The user's own key pair, from IRC: `key show|rotate|export|import|remove`.

use translate::Ticket;

use super::Outcome;
use super::peers::describe;
use crate::session::Session;
use crate::{KeyFiles, KeyOwner, Operation};

/// Several times the largest private key file.
const MAX_PASTED: usize = 32 << 10;
const IMPORT_USAGE: &str = "Usage: key import LINE for each line of the two files as `key export` \
                            shows them, then: key import [-network] finish [PASSPHRASE]";

/// Key files as they are pasted in, line by line.
#[derive(Default)]
pub(super) struct Import {
    public: Vec<u8>,
    private: Vec<u8>,
    in_private: bool,
}

impl Import {
    /// Returns the kind of file that the line completes, if any.
    fn add(&mut self, line: &str) -> Result<Option<&'static str>, String> {
        if line.starts_with("-----BEGIN") {
            self.in_private = line.contains("PRIVATE");
            self.file().clear();
        } else if self.file().is_empty() {
            return Err(IMPORT_USAGE.into());
        }
        if self.file().len() + line.len() > MAX_PASTED {
            *self = Self::default();
            return Err("That is too long for a key file. Start again.".into());
        }
        self.file().extend(line.bytes().chain([b'\n']));
        let kind = if self.in_private { "private" } else { "public" };
        Ok(line.starts_with("-----END").then_some(kind))
    }

    fn file(&mut self) -> &mut Vec<u8> {
        if self.in_private {
            &mut self.private
        } else {
            &mut self.public
        }
    }
}

impl Session {
    pub(super) fn identity(&self) -> String {
        let key = self.key_pair.public();
        describe(
            &self.present_owner().to_string(),
            key.fingerprint(),
            Some(key),
        )
    }

    /// This network if it is named, and otherwise the owner of the pair in use.
    pub(super) fn key_owner(&self, this_network: bool) -> Outcome<KeyOwner> {
        let mut owner = self.present_owner();
        if this_network && self.is_lobby() {
            return Err("This connection is on no network.".into());
        } else if this_network {
            owner.network = Some(self.network.settings.name.clone());
        }
        Ok(owner)
    }

    pub(super) fn rotate_identity(
        &mut self,
        ticket: Ticket,
        owner: KeyOwner,
        confirmed: bool,
    ) -> Outcome {
        if !confirmed {
            return Err(format!(
                "This replaces the key pair of {owner} for good: peers who pinned it get a warning, \
                 and founder rights that rest on it are lost. Save it with `key export` if need be, \
                 then say: key rotate {}confirm",
                if owner.network.is_some() {
                    "-network "
                } else {
                    ""
                }
            ));
        }
        self.change_identity(ticket, Operation::RotateKey { owner });
        Ok(())
    }

    pub(super) fn remove_identity(&mut self, ticket: Ticket) {
        let (user, network) = (self.user.name.clone(), self.network.settings.name.clone());
        self.change_identity(ticket, Operation::RemoveKey { user, network });
    }

    pub(super) fn export_identity(&self, passphrase: &str) -> String {
        self.bouncer
            .0
            .journal
            .info(&self.subject(), "The key pair was exported.");
        let private = self
            .key_pair
            .to_private_text(passphrase.as_bytes(), &mut rand::rng());
        let files = [self.key_pair.public().to_file(), private].concat();
        format!(
            "Save these as public_key.pub and private_key.prv:\n{}",
            String::from_utf8_lossy(&files)
        )
    }

    pub(super) fn import_line(&mut self, ticket: Ticket, line: &str) -> Outcome {
        match self.keys.passing().import.add(line)? {
            Some(kind) => self.answer(ticket, &format!("Got the {kind} key file.")),
            None => self.done(ticket),
        }
        Ok(())
    }

    /// After a wrong passphrase the files are still there.
    pub(super) fn finish_import(
        &mut self,
        ticket: Ticket,
        owner: KeyOwner,
        passphrase: &str,
    ) -> Outcome {
        let Import {
            public, private, ..
        } = &self.keys.passing().import;
        if public.is_empty() || private.is_empty() {
            return Err(IMPORT_USAGE.into());
        }
        let files = KeyFiles {
            public: public.clone(),
            private: private.clone(),
        };
        let passphrase = passphrase.into();
        self.change_identity(
            ticket,
            Operation::ImportKey {
                owner,
                files,
                passphrase,
            },
        );
        Ok(())
    }

    fn change_identity(&mut self, ticket: Ticket, operation: Operation) {
        let bouncer = self.bouncer.clone();
        self.job(
            ticket,
            async move { bouncer.execute(operation).await },
            move |session, outcome| match outcome {
                Ok(crate::Outcome::Done(text)) => {
                    session.keys.passing().import = Import::default();
                    session.say(ticket, &text);
                }
                Ok(_) => {}
                Err(error) => session.say(ticket, &format!("Nothing was changed: {error}.")),
            },
        );
    }

    fn present_owner(&self) -> KeyOwner {
        let settings = &self.network.settings;
        let network = settings.key_pair.as_ref().map(|_| settings.name.clone());
        KeyOwner {
            user: self.user.name.clone(),
            network,
        }
    }
}
