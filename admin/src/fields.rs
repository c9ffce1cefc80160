//! What the forms send.

use serde::Deserialize;

/// The fields of all forms. Each form has some of them.
#[derive(Default, Deserialize)]
#[serde(default)]
pub(crate) struct Fields {
    pub(crate) action: String,
    pub(crate) password: String,
    pub(crate) name: String,
    pub(crate) admin: Option<String>,
    pub(crate) servers: String,
    pub(crate) nick: String,
    pub(crate) fingerprint: String,
}
