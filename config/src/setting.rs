//! The types that a key can have, each read from a TOML value or an environment variable.

use std::any::Any;
use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::time::Duration;

use bytesize::ByteSize;
use encoding_rs::Encoding;
use toml::de::DeValue;

use crate::pasted::{self, Address};

/// A key's name within its section, and the field that it sets.
pub(crate) type Key<'a> = (&'static str, &'a mut dyn Setting);

/// The full name of a key whose value cannot be used, and the reason.
pub(crate) type Refusal = (&'static str, String);

/// Declares a `[section]` of the file. Each field is a key of the same name, with its default.
macro_rules! section {
    (
        $(#[$doc:meta])*
        pub struct $name:ident {$($(#[$key_doc:meta])* $key:ident: $type:ty = $default:expr,)*}
    ) => {
        $(#[$doc])*
        #[derive(Clone, Debug, PartialEq)]
        pub struct $name {$($(#[$key_doc])* pub $key: $type,)*}

        impl Default for $name {
            fn default() -> Self {
                Self {$($key: $default,)*}
            }
        }

        impl $name {
            pub(crate) fn keys(&mut self) -> Vec<$crate::setting::Key<'_>> {
                vec![$((stringify!($key), &mut self.$key),)*]
            }
        }
    };
}
pub(crate) use section;

/// What is done with a section once its keys are read.
pub(crate) trait Section {
    /// Cleans the keys whose values are held as plain text.
    fn tidy(&mut self) {}

    /// Checks ranges, and keys that depend on each other.
    fn check(&self) -> Result<(), Refusal> {
        Ok(())
    }
}

/// A field that a key sets. The error says what was expected.
pub(crate) trait Setting: Comparable {
    fn set(&mut self, value: &Value<'_>) -> Result<(), String>;
}

pub(crate) trait Comparable: Any {
    fn equals(&self, other: &dyn Any) -> bool;
}

impl<T: Any + PartialEq> Comparable for T {
    fn equals(&self, other: &dyn Any) -> bool {
        other.downcast_ref() == Some(self)
    }
}

/// A value before its type is known.
pub(crate) enum Value<'a> {
    /// From a file in the given directory.
    Toml(&'a DeValue<'a>, &'a Path),
    Variable(&'a str),
}

impl Value<'_> {
    /// A single value as text, whether or not it was quoted.
    pub(crate) fn text(&self) -> Result<String, String> {
        match self {
            Self::Variable(text) => Ok((*text).to_owned()),
            Self::Toml(DeValue::String(text), _) => Ok(text.to_string()),
            Self::Toml(DeValue::Boolean(flag), _) => Ok(flag.to_string()),
            Self::Toml(DeValue::Float(number), _) => Ok(number.as_str().to_owned()),
            Self::Toml(DeValue::Integer(number), _) => {
                i64::from_str_radix(number.as_str(), number.radix())
                    .map(|number| number.to_string())
                    .map_err(|_| "the number is too large".to_owned())
            }
            Self::Toml(other, _) => Err(format!("expected one value, found {}", other.type_str())),
        }
    }

    /// Parses a value that is no secret, since the error quotes it.
    pub(crate) fn parse<T>(
        &self,
        expected: &str,
        parse: impl FnOnce(&str) -> Option<T>,
    ) -> Result<T, String> {
        let text = self.text()?;
        parse(pasted::unquote(&text)).ok_or_else(|| format!("expected {expected}, found {text:?}"))
    }

    fn is_off(&self) -> bool {
        self.text().is_ok_and(|text| {
            matches!(
                pasted::unquote(&text).to_ascii_lowercase().as_str(),
                "" | "off" | "false"
            )
        })
    }
}

/// A type that is read from a single value.
pub(crate) trait Scalar: Sized + PartialEq + Any {
    fn read(value: &Value<'_>) -> Result<Self, String>;

    /// Whether the value leaves an optional key unset.
    fn is_unset(value: &Value<'_>) -> bool {
        value.text().is_ok_and(|text| text.is_empty())
    }
}

impl<T: Scalar> Setting for T {
    fn set(&mut self, value: &Value<'_>) -> Result<(), String> {
        *self = T::read(value)?;
        Ok(())
    }
}

impl<T: Scalar> Setting for Option<T> {
    fn set(&mut self, value: &Value<'_>) -> Result<(), String> {
        *self = if T::is_unset(value) {
            None
        } else {
            Some(T::read(value)?)
        };
        Ok(())
    }
}

impl<T: Scalar> Setting for Vec<T> {
    fn set(&mut self, value: &Value<'_>) -> Result<(), String> {
        *self = match value {
            Value::Toml(DeValue::Array(items), dir) => items
                .iter()
                .map(|item| T::read(&Value::Toml(item.get_ref(), dir)))
                .collect::<Result<_, _>>()?,
            _ => read_list(&value.text()?)?,
        };
        Ok(())
    }
}

/// A list in one piece of text. Commas, line breaks or spaces part its items, and it may keep the
/// brackets and quotes that it had in the file.
fn read_list<T: Scalar>(text: &str) -> Result<Vec<T>, String> {
    let text = pasted::trim(text);
    // Quotes around the whole, as opposed to the first and the last of the items' own.
    let bare = pasted::unquote(text);
    let text = if text.matches(|c| text.starts_with(c)).count() == 2 {
        bare
    } else {
        text
    };
    // Brackets also enclose an IPv6 address.
    let inner = text.strip_prefix('[').and_then(|it| it.strip_suffix(']'));
    let inner = inner.filter(|it| it.trim().is_empty() || it.contains(['"', '\'', '.']));
    let read = |item| T::read(&Value::Variable(pasted::unquote(item)));
    let mut items = Vec::new();
    for piece in inner.unwrap_or(text).split([',', '\n']) {
        let words = pasted::unquote(piece).split_whitespace();
        match words.map(read).collect::<Result<Vec<_>, _>>() {
            Ok(words) => items.extend(words),
            // A fingerprint or a passphrase has spaces of its own.
            Err(_) => items.push(read(piece)?),
        }
    }
    Ok(items)
}

impl Scalar for bool {
    fn read(value: &Value<'_>) -> Result<Self, String> {
        value.parse("true or false", |text| {
            match text.to_ascii_lowercase().as_str() {
                "true" | "yes" | "on" | "1" => Some(true),
                "false" | "no" | "off" | "0" => Some(false),
                _ => None,
            }
        })
    }
}

impl Scalar for usize {
    fn read(value: &Value<'_>) -> Result<Self, String> {
        value.parse("a whole number", |text| text.parse().ok())
    }
}

impl Scalar for String {
    fn read(value: &Value<'_>) -> Result<Self, String> {
        match value {
            // A bare 0x10 or 1_000 would silently become other text.
            Value::Toml(toml, _) if !toml.is_str() => Err("expected text in quotes".to_owned()),
            _ => value.text(),
        }
    }
}

impl Scalar for PathBuf {
    fn read(value: &Value<'_>) -> Result<Self, String> {
        let text = String::read(value)?;
        let text = pasted::unquote(&text);
        if text.is_empty() {
            return Err("expected a path, found nothing".to_owned());
        }
        let path = Path::new(text);
        if let Ok(rest) = path.strip_prefix("~") {
            let home = etcetera::home_dir().map_err(|_| "there is no home directory for `~`")?;
            return Ok(home.join(rest));
        }
        Ok(match value {
            Value::Toml(_, dir) => dir.join(path),
            Value::Variable(_) => path.to_owned(),
        })
    }
}

impl Scalar for SocketAddr {
    fn read(value: &Value<'_>) -> Result<Self, String> {
        let expected = r#"an IP address and port such as "127.0.0.1:6697" or "[::]:6697""#;
        value.parse(expected, |text| {
            let schemes = ["http", "https", "irc", "ircs", "silc", "tcp", "ws", "wss"];
            let pasted = || Address::parse(text, &schemes).ok()?.socket();
            text.parse().ok().or_else(pasted)
        })
    }
}

impl Scalar for Duration {
    fn read(value: &Value<'_>) -> Result<Self, String> {
        // Without a ceiling, adding the value to an `Instant` could overflow.
        const CENTURY: Duration = Duration::from_secs(100 * 366 * 86_400);
        let expected = r#"a time with a unit, up to 100 years, such as "30s", "12h" or "90 days""#;
        value.parse(expected, |text| {
            humantime::parse_duration(text)
                .ok()
                .filter(|time| *time <= CENTURY)
        })
    }

    fn is_unset(value: &Value<'_>) -> bool {
        value.is_off()
    }
}

/// In this crate a `u64` is a size in bytes, and a `usize` is a count.
impl Scalar for u64 {
    fn read(value: &Value<'_>) -> Result<Self, String> {
        value.parse(r#"a size such as "512 KiB" or "2 GB""#, |text| {
            text.parse::<ByteSize>().ok().map(|size| size.as_u64())
        })
    }

    fn is_unset(value: &Value<'_>) -> bool {
        value.is_off()
    }
}

impl Scalar for &'static Encoding {
    fn read(value: &Value<'_>) -> Result<Self, String> {
        let expected = r#"an ASCII-compatible encoding such as "windows-1252" or "koi8-r""#;
        value.parse(expected, |text| {
            Encoding::for_label(text.as_bytes()).filter(|found| found.is_ascii_compatible())
        })
    }
}

/// Text that must not reach a log.
#[derive(Clone, PartialEq, Eq, derive_more::Debug, derive_more::From)]
#[from(&str)]
#[debug("Passphrase(..)")]
pub struct Passphrase(String);

impl Passphrase {
    /// The secret itself.
    pub fn as_str(&self) -> &str {
        &self.0
    }
}

impl Scalar for Passphrase {
    fn read(value: &Value<'_>) -> Result<Self, String> {
        String::read(value).map(Self)
    }
}
