//! What is wrong with a configuration, and where.

use std::fmt;
use std::path::PathBuf;

/// A configuration that cannot be used. Its text gives the place, the key and the fix.
#[derive(Clone, Debug, thiserror::Error)]
#[error("{place}{message}")]
pub struct Error {
    pub(crate) place: Place,
    pub(crate) message: String,
}

/// Where a value came from.
#[derive(Clone, Debug, Default)]
pub(crate) enum Place {
    #[default]
    Default,
    File(PathBuf),
    Line(Option<PathBuf>, usize),
    Variable(String),
}

impl Place {
    pub(crate) fn error(&self, message: impl Into<String>) -> Error {
        Error {
            place: self.clone(),
            message: message.into(),
        }
    }
}

impl fmt::Display for Place {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Default => Ok(()),
            Self::File(path) => write!(f, "{}: ", path.display()),
            Self::Line(Some(path), line) => write!(f, "{}:{line}: ", path.display()),
            Self::Line(None, line) => write!(f, "line {line}: "),
            Self::Variable(name) => write!(f, "environment variable {name}: "),
        }
    }
}
