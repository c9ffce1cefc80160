//! The token in each form. A browser sends its login along with a request that another site
//! forges, but that site cannot read the token.

use std::fs;
use std::path::{Path, PathBuf};

use base64::prelude::{BASE64_URL_SAFE_NO_PAD, Engine};
use hmac::{Hmac, KeyInit, Mac};
use sha2::Sha256;
use tokio::sync::OnceCell;

/// The key is kept, so that a page that was opened before a restart still works after it.
const KEY_FILE: &str = "forms.key";

pub(crate) struct Tokens {
    path: PathBuf,
    key: OnceCell<[u8; 64]>,
}

/// The token of one login.
#[derive(Clone)]
pub(crate) struct Token(Hmac<Sha256>);

impl Tokens {
    pub(crate) fn new(data_dir: &Path) -> Self {
        Self {
            path: data_dir.join(KEY_FILE),
            key: OnceCell::new(),
        }
    }

    /// `cookie` is empty for HTTP Basic.
    pub(crate) async fn of(&self, user: &str, cookie: &str) -> Token {
        let load = || async {
            let path = self.path.clone();
            let key = tokio::task::spawn_blocking(move || read_or_make(&path)).await;
            key.unwrap_or_else(|_| rand::random())
        };
        let mac = Hmac::<Sha256>::new(self.key.get_or_init(load).await.into());
        Token(mac.chain_update(format!("{user}:{cookie}")))
    }
}

impl Token {
    pub(crate) fn text(&self) -> String {
        BASE64_URL_SAFE_NO_PAD.encode(self.0.clone().finalize().into_bytes())
    }

    pub(crate) fn is(&self, text: &str) -> bool {
        let sent = BASE64_URL_SAFE_NO_PAD.decode(text).unwrap_or_default();
        self.0.clone().verify_slice(&sent).is_ok()
    }
}

fn read_or_make(path: &Path) -> [u8; 64] {
    let stored = fs::read(path).ok().and_then(|it| it.try_into().ok());
    stored.unwrap_or_else(|| {
        let key: [u8; 64] = rand::random();
        if let Err(error) = disk::write(path, &key[..]) {
            tracing::warn!("cannot write {}: {error}", path.display());
        }
        key
    })
}
