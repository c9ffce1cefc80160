//! Collects key files that are pasted in with `key import`.

use zeroize::Zeroizing;

/// Several times the largest private key file.
const MAX_PASTED: usize = 32 << 10;
const IMPORT_USAGE: &str = "Usage: key import LINE for each line of the two files as `key export` \
                            shows them, then: key import [-network] finish [PASSPHRASE]";

/// Key files as they are pasted in, line by line.
#[derive(Default)]
pub(crate) struct Import {
    public: Vec<u8>,
    private: Zeroizing<Vec<u8>>,
    in_private: bool,
}

impl Import {
    /// Returns the kind of file that the line completes, if any.
    pub(crate) fn add(&mut self, line: &str) -> Result<Option<&'static str>, String> {
        if line.contains("BEGIN SILC") {
            self.in_private = line.contains("PRIVATE");
            self.file().clear();
            // All the room at once: a vector that grows leaves copies behind.
            self.file().reserve_exact(MAX_PASTED + 1);
        } else if self.file().is_empty() {
            return Err(IMPORT_USAGE.into());
        }
        if self.file().len() + line.len() > MAX_PASTED {
            *self = Self::default();
            return Err("That is too long for a key file. Start again.".into());
        }
        self.file().extend(line.bytes().chain([b'\n']));
        let kind = if self.in_private { "private" } else { "public" };
        Ok(line.contains("END SILC").then_some(kind))
    }

    /// The public and the private file. They stay here, since the passphrase may be wrong.
    pub(crate) fn files(&self) -> Result<(Vec<u8>, Vec<u8>), String> {
        match self.public.is_empty() || self.private.is_empty() {
            true => Err(IMPORT_USAGE.into()),
            false => Ok((self.public.clone(), self.private.to_vec())),
        }
    }

    fn file(&mut self) -> &mut Vec<u8> {
        if self.in_private {
            &mut self.private
        } else {
            &mut self.public
        }
    }
}
