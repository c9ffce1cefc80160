//! The names of environment variables, and what to make of one that names no key.

const PREFIX: &str = "SILCBNC_";

/// What a variable is to us.
#[derive(Debug, PartialEq)]
pub(crate) enum Variable<'a> {
    Sets(&'a str),
    /// It is plainly meant for this key. Going on without it could leave a server open.
    Misspelt(&'a str),
    /// It has our prefix, but may well be a script's own.
    Unknown,
    Foreign,
}

impl<'a> Variable<'a> {
    pub(crate) fn judge(variable: &str, keys: &'a [String]) -> Self {
        if let Some(key) = keys.iter().find(|key| name_of(key) == variable) {
            return Self::Sets(key);
        }
        let given = crate::pasted::trim(variable).to_ascii_uppercase();
        let given = given.replace(['.', '-'], "_");
        let distance = |key: &&String| strsim::osa_distance(&given, &name_of(key));
        let is_near = |key: &&String| given.len().abs_diff(PREFIX.len() + key.len()) <= 2;
        let slip = keys.iter().filter(is_near).min_by_key(distance);
        if let Some(key) = slip.filter(|key| distance(key) <= 2) {
            return Self::Misspelt(key);
        }
        let Some(rest) = given.strip_prefix(PREFIX) else {
            return Self::Foreign;
        };
        // Kubernetes and Docker's links name a service's ports in variables such as these.
        let has_word = |wanted: &[&str]| rest.split('_').any(|word| wanted.contains(&word));
        if rest == "CONFIG" || has_word(&["SERVICE", "TCP", "UDP"]) {
            return Self::Foreign;
        }
        // They set SILCBNC_SERVER_PORT too, so that must not stop a start.
        if has_word(&["PORT"]) {
            return Self::Unknown;
        }
        // Either the section is right, or the key is.
        let rest = rest.to_ascii_lowercase();
        let related = keys.iter().filter(|key| {
            key.split_once('.').is_some_and(|(section, name)| {
                rest.starts_with(&format!("{section}_"))
                    || format!("_{rest}").ends_with(&format!("_{name}")) && name.len() > 7
            })
        });
        // A name that is cut short comes first.
        let likeness = |key: &&String| {
            let key = key.replace('.', "_");
            strsim::jaro_winkler(&rest, &key) + f64::from(key.starts_with(&rest))
        };
        related
            .max_by(|a, b| likeness(a).total_cmp(&likeness(b)))
            .map_or(Self::Unknown, |key| Self::Misspelt(key))
    }
}

pub(crate) fn name_of(key: &str) -> String {
    format!("{PREFIX}{}", key.replace('.', "_").to_ascii_uppercase())
}
