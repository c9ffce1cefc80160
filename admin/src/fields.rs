//! What a form or a query has sent.

use std::time::Duration;

use axum::Form;
use axum::extract::{FromRequest, Query, Request};
use axum::http::{StatusCode, Uri};
use bouncer::Password;
use config::pasted;
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use tokio::time::timeout;

use crate::failure::Failure;

/// Anyone can send a form, and its connection cannot be displaced meanwhile.
const BODY_TIME: Duration = Duration::from_secs(15);

/// Names and values, in the order that they came in.
#[derive(Clone, Default)]
pub(crate) struct Fields(pub(crate) Vec<(String, String)>);

impl Fields {
    pub(crate) fn of_query(uri: &Uri) -> Self {
        Self(Query::try_from_uri(uri).map_or(Vec::new(), |Query(pairs)| pairs))
    }

    pub(crate) async fn of_body(request: Request) -> Result<Self, Failure> {
        match timeout(BODY_TIME, Form::from_request(request, &())).await {
            Ok(Ok(Form(pairs))) => Ok(Self(pairs)),
            Ok(Err(error)) => Err(Failure::new(error.status(), error.body_text())),
            Err(_) => Err(Failure::new(
                StatusCode::REQUEST_TIMEOUT,
                "The form came too slowly.",
            )),
        }
    }

    pub(crate) fn find(&self, name: &str) -> Option<&str> {
        let pair = self.0.iter().find(|(key, _)| key == name);
        pair.map(|(_, value)| value.as_str())
    }

    pub(crate) fn has(&self, name: &str) -> bool {
        self.find(name).is_some()
    }

    /// As it was sent, or empty.
    pub(crate) fn get(&self, name: &str) -> &str {
        self.find(name).unwrap_or_default()
    }

    /// Without the blanks around it, unless that leaves nothing.
    pub(crate) fn given(&self, name: &str) -> Option<String> {
        Some(pasted::trim(self.get(name)).to_owned()).filter(|text| !text.is_empty())
    }

    /// The value, if it is not what the page showed. So a form that was open for a while undoes
    /// nothing that was changed elsewhere meanwhile.
    pub(crate) fn changed(&self, name: &str) -> Option<String> {
        let was = self.find(&format!("was_{name}"));
        let value = self.find(name).filter(|value| Some(*value) != was)?;
        Some(pasted::trim(value).to_owned())
    }

    /// Which form or button it is. Those that add something need not say.
    pub(crate) fn action(&self) -> &str {
        self.find("action").unwrap_or("add")
    }

    /// The page's own mark, by which a double click shows. A script sends none.
    pub(crate) fn once(&self) -> Option<&str> {
        let is_mark = |it: &&str| it.len() == 16 && it.chars().all(|c| c.is_ascii_alphanumeric());
        self.find("once").filter(is_mark)
    }

    /// One of our own paths, for a redirect.
    pub(crate) fn path(&self, name: &str) -> Option<&str> {
        let is_legal = |c: char| c.is_ascii_graphic() && c != '\\';
        let is_local = |it: &&str| it.starts_with('/') && !it.starts_with("//");
        let path = self.find(name).filter(is_local);
        path.filter(|it| it.len() <= 2048 && it.chars().all(is_legal))
    }

    /// A secret that may be left out. A page never sends one back, so after a refusal the field is
    /// empty, which must not pass for "none".
    pub(crate) fn secret(&self, name: &str) -> Result<Option<Password>, Failure> {
        match self.get(name) {
            "" if self.owes(name) => Err(Failure::of_field(
                name,
                "what you had typed in the marked field was not kept, so type it again",
            )),
            "" => Ok(None),
            text => Ok(Some(text.into())),
        }
    }

    /// Whether the secret was typed in an earlier try, and has not been given up.
    pub(crate) fn owes(&self, name: &str) -> bool {
        self.has(&format!("again_{name}")) && !self.has(&format!("without_{name}"))
    }

    /// A password that was typed twice.
    pub(crate) fn new_password(&self) -> Result<Password, Failure> {
        match self.get("password") == self.get("repeat") {
            true => Ok(self.get("password").into()),
            false => Err(Failure::of_field(
                "password",
                "the two new passwords differ",
            )),
        }
    }
}

/// A value for a query.
pub(crate) fn encode(text: &str) -> String {
    utf8_percent_encode(text, NON_ALPHANUMERIC).to_string()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_our_own_paths_are_gone_back_to() {
        let path = |text: &str| {
            Fields(vec![("next".into(), text.into())])
                .path("next")
                .is_some()
        };
        assert!(path("/") && path("/?find=a%2Fb#session-1"));
        for text in [
            "",
            "//a.example",
            "/\\a.example",
            "/\t/a.example",
            "https://a.example/",
            "/é",
        ] {
            assert!(!path(text), "{text}");
        }
    }
}
