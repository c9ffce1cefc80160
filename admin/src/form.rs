//! A form as a page shows it: fresh, or as it was sent and refused.

use askama::Template;

use crate::failure::Failure;
use crate::fields::Fields;

/// Its template is the hidden fields.
#[derive(Template)]
#[template(path = "parts/form.html")]
pub(crate) struct Form<'a> {
    /// Tells it from the page's other forms. Empty if its buttons do.
    pub(crate) action: &'static str,
    pub(crate) csrf: &'a str,
    pub(crate) once: &'a str,
    pub(crate) refused: Option<&'a (Fields, Failure)>,
}

/// A labelled input with its hint and its error.
#[derive(Template)]
#[template(path = "parts/field.html")]
pub(crate) struct Field<'a> {
    id: String,
    name: &'static str,
    label: &'a str,
    kind: Kind,
    autocomplete: &'static str,
    value: String,
    /// What the page first showed, for [`Fields::changed`].
    was: Option<String>,
    hint: &'a str,
    error: Option<&'a str>,
    is_required: bool,
    has_focus: bool,
    /// Whether it had a secret, which must be typed again.
    is_owed: bool,
    sent: Option<&'a Fields>,
}

#[derive(PartialEq)]
enum Kind {
    Text,
    Lines,
    Password,
    Checkbox,
}

impl<'a> Form<'a> {
    pub(crate) fn field(&self, name: &'static str, label: &'a str) -> Field<'a> {
        let sent = self.refused.map(|(fields, _)| fields);
        let failure = self.refused.map(|(_, failure)| failure);
        let fault = failure.filter(|it| it.field.as_deref() == Some(name));
        Field {
            id: format!("{}-{name}", self.action),
            name,
            label,
            kind: Kind::Text,
            autocomplete: "off",
            value: sent.map_or("", |it| it.get(name)).to_owned(),
            was: None,
            hint: "",
            error: fault.map(|it| it.reason.as_str()),
            is_required: false,
            // Where no field is at fault, the first takes it, which brings the form into view.
            has_focus: fault.is_some() || failure.is_some_and(|it| it.field.is_none()),
            is_owed: false,
            sent,
        }
    }

    /// What was chosen before a refusal, or else `default`.
    pub(crate) fn choice(&self, name: &str, default: &'a str) -> &'a str {
        let sent = self.refused.and_then(|(fields, _)| fields.find(name));
        sent.unwrap_or(default)
    }
}

impl<'a> Field<'a> {
    pub(crate) fn hint(self, hint: &'a str) -> Self {
        Self { hint, ..self }
    }

    pub(crate) fn required(mut self) -> Self {
        self.is_required = true;
        self
    }

    pub(crate) fn autocomplete(self, autocomplete: &'static str) -> Self {
        Self {
            autocomplete,
            ..self
        }
    }

    /// The place where typing starts on a fresh page.
    pub(crate) fn first(mut self) -> Self {
        self.has_focus |= self.sent.is_none();
        self
    }

    /// It edits this value.
    pub(crate) fn editing(mut self, value: impl ToString) -> Self {
        let shown = self
            .sent
            .and_then(|it| it.find(&format!("was_{}", self.name)));
        self.was = Some(shown.map_or_else(|| value.to_string(), str::to_owned));
        if self.sent.is_none_or(|it| !it.has(self.name)) {
            self.value = value.to_string();
        }
        self
    }

    pub(crate) fn lines(mut self) -> Self {
        self.kind = Kind::Lines;
        self
    }

    pub(crate) fn checkbox(mut self) -> Self {
        self.kind = Kind::Checkbox;
        self
    }

    pub(crate) fn password(mut self) -> Self {
        (self.kind, self.autocomplete) = (Kind::Password, "new-password");
        self.withhold(|_| true)
    }

    /// It holds a secret if it has this text, as a URL with a password has `@`.
    pub(crate) fn secret_with(self, mark: &str) -> Self {
        let was = self.was.clone();
        self.withhold(|value| value.contains(mark) && was.as_deref() != Some(value))
    }

    fn withhold(mut self, is_secret: impl FnOnce(&str) -> bool) -> Self {
        self.is_owed = match self.value.is_empty() {
            true => self.sent.is_some_and(|it| it.owes(self.name)),
            false => is_secret(&self.value),
        };
        if self.is_owed {
            self.value.clear();
        }
        self
    }

    /// A field that is required is asked for again anyway.
    fn asks_again(&self) -> bool {
        self.is_owed && !self.is_required
    }
}
