//! Lays the file and then the environment over the defaults.

use std::collections::HashMap;
use std::ffi::OsString;
use std::path::{Path, PathBuf};

use etcetera::BaseStrategy;
use toml::de::{DeTable, DeValue};

use crate::error::{Error, Place};
use crate::setting::Value;
use crate::variable::{self, Variable};
use crate::{Config, Setup, text};

const SYSTEM_FILE: &str = "/etc/silcbnc/silcbnc.toml";

impl Config {
    /// The part of [`Setup::load`] that this type holds.
    pub fn load(path: Option<&Path>) -> Result<Self, Error> {
        Setup::load(path).map(|setup| setup.config)
    }

    /// The part of [`Setup::parse`] that this type holds.
    pub fn parse(text: &str) -> Result<Self, Error> {
        Setup::parse(text).map(|setup| setup.config)
    }
}

impl Setup {
    /// Reads the given file, or else `silcbnc/silcbnc.toml` in the platform's configuration
    /// directory or in `/etc` if it exists, and applies the `SILCBNC_*` environment variables.
    pub fn load(path: Option<&Path>) -> Result<Self, Error> {
        let path = path.map(Path::to_owned).or_else(default_file);
        Self::load_with(path.as_deref(), std::env::vars_os())
    }

    /// Reads a configuration from text alone, without the environment.
    pub fn parse(text: &str) -> Result<Self, Error> {
        let mut loader = Loader::default();
        loader.apply_file(text)?;
        loader.finish()
    }

    fn load_with(
        path: Option<&Path>,
        variables: impl Iterator<Item = (OsString, OsString)>,
    ) -> Result<Self, Error> {
        let mut loader = Loader::default();
        if let Some(path) = path {
            loader.setup.config.source = Some(path.to_owned());
            loader.apply_file(&text::read(path)?)?;
        }
        let keys = loader.names();
        for (name, value) in variables {
            loader.apply_variable(&name.to_string_lossy(), value.to_str(), &keys)?;
        }
        loader.finish()
    }
}

fn default_file() -> Option<PathBuf> {
    let dirs = etcetera::base_strategy::choose_native_strategy().ok();
    let own = dirs.map(|dirs| dirs.config_dir().join("silcbnc/silcbnc.toml"));
    // The system's file is for the service and for root. Other accounts cannot read it, and run
    // a bouncer of their own.
    let system = || Some(SYSTEM_FILE.into()).filter(|path| std::fs::File::open(path).is_ok());
    own.filter(|path| path.exists()).or_else(system)
}

#[derive(Default)]
struct Loader {
    setup: Setup,
    /// Where each key was last set, for errors that show only once all are known.
    places: HashMap<String, Place>,
}

impl Loader {
    fn apply_file(&mut self, text: &str) -> Result<(), Error> {
        // Only the parser's message is shown: its full report quotes the line, which may hold a secret.
        let table = DeTable::parse(text).map_err(|error| {
            let offset = error.span().map_or(0, |span| span.start);
            let line = text.lines().nth(text::line_at(text, offset) - 1);
            let line = line.unwrap_or_default();
            let message = format!(
                "invalid TOML{}: {}{}",
                self.key_in(line)
                    .map(|key| format!(" at {key}"))
                    .unwrap_or_default(),
                error.message(),
                syntax_hint(line)
            );
            self.place(text, offset).error(message)
        })?;
        self.apply_table(text, "", table.get_ref())
    }

    fn apply_table(&mut self, text: &str, prefix: &str, table: &DeTable<'_>) -> Result<(), Error> {
        let names = self.names();
        let source = self.setup.source.clone().unwrap_or_default();
        let dir = source.parent().unwrap_or(Path::new(""));
        let mut entries: Vec<_> = table.iter().collect();
        entries.sort_by_key(|(key, _)| key.span().start);
        for (key, value) in entries {
            let place = self.place(text, key.span().start);
            let name = format!("{prefix}{}", key.get_ref());
            let is_section = sections(&names).contains(&name.as_str());
            match value.get_ref() {
                value if names.contains(&name) => {
                    self.set(name, &Value::Toml(value, dir), place)?
                }
                DeValue::Table(inner) if is_section => {
                    self.apply_table(text, &format!("{name}."), inner)?;
                }
                _ if is_section => {
                    return Err(place.error(format!("{name} is a section: write [{name}]")));
                }
                DeValue::Table(_) => return Err(place.error(unknown_section(&name, &names))),
                _ => return Err(place.error(unknown_key(&name, &names))),
            }
        }
        Ok(())
    }

    fn apply_variable(
        &mut self,
        name: &str,
        value: Option<&str>,
        keys: &[String],
    ) -> Result<(), Error> {
        let place = Place::Variable(name.escape_debug().to_string());
        match Variable::judge(name, keys) {
            Variable::Sets(key) => {
                let value = value.ok_or_else(|| place.error("the value is not UTF-8"))?;
                // A file of variables that was saved on Windows leaves its line endings in them.
                let value = Value::Variable(value.trim_end_matches(['\r', '\n']));
                self.set(key.to_owned(), &value, place)?;
            }
            Variable::Misspelt(key) => {
                let near = variable::name_of(key);
                return Err(place.error(format!("unknown setting (did you mean {near}?)")));
            }
            Variable::Unknown => self.setup.unknown_variables.push(name.to_owned()),
            Variable::Foreign => {}
        }
        Ok(())
    }

    fn set(&mut self, name: String, value: &Value<'_>, place: Place) -> Result<(), Error> {
        if let Some((_, setting)) = self.setup.keys().into_iter().find(|(key, _)| *key == name) {
            setting
                .set(value)
                .map_err(|reason| place.error(format!("{name}: {reason}")))?;
        }
        self.places.insert(name, place);
        Ok(())
    }

    fn finish(mut self) -> Result<Setup, Error> {
        match self.setup.check() {
            Ok(()) => Ok(self.setup),
            Err((key, reason)) => Err(self
                .places
                .remove(key)
                .unwrap_or_default()
                .error(format!("{key}: {reason}"))),
        }
    }

    fn names(&mut self) -> Vec<String> {
        self.setup
            .keys()
            .into_iter()
            .map(|(name, _)| name)
            .collect()
    }

    /// The key that a line starts with, if it is one of ours and so no secret.
    fn key_in<'a>(&mut self, line: &'a str) -> Option<&'a str> {
        let key = line.trim_start().split(['=', ':', ' ']).next()?;
        let is_it = |name: &String| name == key || name.ends_with(&format!(".{key}"));
        self.names().iter().any(is_it).then_some(key)
    }

    fn place(&self, text: &str, offset: usize) -> Place {
        Place::Line(self.setup.source.clone(), text::line_at(text, offset))
    }
}

/// Names what word processors and web pages put into pasted text, since it looks right.
fn syntax_hint(line: &str) -> &'static str {
    if line.contains(['“', '”', '„', '‘', '’']) {
        " (the line has curly quotes: use straight ones)"
    } else if line.contains(['\u{a0}', '\u{200b}', '\u{feff}']) {
        " (the line has a no-break or invisible space: type it again)"
    } else if line.trim_start().starts_with("```") {
        " (the line is a Markdown fence: delete it)"
    } else {
        ""
    }
}

fn sections(names: &[String]) -> Vec<&str> {
    let mut sections: Vec<_> = names
        .iter()
        .filter_map(|name| Some(name.split_once('.')?.0))
        .collect();
    sections.sort_unstable();
    sections.dedup();
    sections
}

fn unknown_section(name: &str, names: &[String]) -> String {
    let sections = sections(names);
    let hint = match nearest(name, sections.iter().copied()) {
        Some(near) => format!("did you mean [{near}]?"),
        None => format!("the sections are {}", sections.join(", ")),
    };
    format!("unknown section [{}] ({hint})", name.escape_debug())
}

fn unknown_key(name: &str, names: &[String]) -> String {
    fn split(name: &str) -> (&str, &str) {
        name.split_once('.').unwrap_or(("", name))
    }
    let (section, key) = split(name);
    let known = || names.iter().map(|name| split(name));
    let siblings: Vec<_> = known()
        .filter(|(s, _)| *s == section)
        .map(|(_, k)| k)
        .collect();
    let homes: Vec<_> = known().filter(|(_, k)| *k == key).map(|(s, _)| s).collect();
    let hint = if let Some(near) = nearest(key, siblings.iter().copied()) {
        format!("did you mean {near}?")
    } else if homes == [""] {
        "it belongs above the first section".to_owned()
    } else if !homes.is_empty() {
        format!("it belongs under [{}]", homes.join("] or ["))
    } else if section.is_empty() {
        format!("the sections are {}", sections(names).join(", "))
    } else {
        format!("[{section}] has {}", siblings.join(", "))
    };
    format!("unknown key {} ({hint})", name.escape_debug())
}

/// The candidate that is at most two slips of the hand away.
fn nearest<'a>(given: &str, candidates: impl Iterator<Item = &'a str>) -> Option<&'a str> {
    let given = given.to_lowercase().replace('-', "_");
    candidates
        .map(|name| (strsim::osa_distance(&given, &name.to_lowercase()), name))
        .filter(|(distance, name)| *distance <= (name.len() / 3).min(2))
        .min()
        .map(|(_, name)| name)
}

#[cfg(test)]
mod tests;
