//! What a user can publish. One table drives checking, help and the answer.

use silc::presence::{Attribute, Card, Contact, Mood};

const MAX_VALUE: usize = 400;

pub(crate) struct Field {
    pub(crate) name: &'static str,
    form: Form,
}

enum Form {
    /// A property of the vCard.
    Card(&'static str),
    /// How it is written, and how it is read.
    Own(&'static str, fn(&str) -> Option<Vec<Attribute>>),
}

pub(crate) const FIELDS: &[Field] = &[
    own("status", "any text", |text| {
        Some(vec![Attribute::Text(text.into())])
    }),
    own(
        "mood",
        "one or more of normal, happy, sad, angry, jealous, ashamed, invincible, inlove, sleepy, \
         bored, excited and anxious",
        mood,
    ),
    own("timezone", "an offset from UTC, such as +02:00", time_zone),
    own(
        "language",
        "three-letter codes, such as: eng fin",
        languages,
    ),
    own(
        "contact",
        "one or more of email, call, page, sms, mms, chat and video",
        contact,
    ),
    own(
        "location",
        "degrees of latitude and longitude, such as: 60.17 24.94",
        location,
    ),
    card("name", "FN"),
    card("email", "EMAIL"),
    card("phone", "TEL"),
    card("url", "URL"),
    card("organization", "ORG"),
    card("title", "TITLE"),
    card("birthday", "BDAY"),
    card("note", "NOTE"),
];

impl Field {
    pub(crate) fn check(&self, value: &str) -> Result<(), String> {
        let name = self.name;
        match self.form {
            _ if value.is_empty() || value.len() > MAX_VALUE => {
                Err(format!("A value holds 1 to {MAX_VALUE} bytes."))
            }
            Form::Own(form, read) if read(value).is_none() => {
                Err(format!("Write the {name} as {form}."))
            }
            _ => Ok(()),
        }
    }
}

pub(crate) fn field(name: &str) -> Result<&'static Field, String> {
    let found = FIELDS
        .iter()
        .find(|field| field.name.eq_ignore_ascii_case(name));
    found.ok_or_else(|| format!("There is no field {name:?}. Fields: {}.", names()))
}

pub(crate) fn names() -> String {
    FIELDS
        .iter()
        .map(|field| field.name)
        .collect::<Vec<_>>()
        .join(", ")
}

/// The attributes for the fields that have a value.
pub(super) fn attributes<'a>(value_of: impl Fn(&str) -> Option<&'a str>) -> Vec<Attribute> {
    let (mut attributes, mut card) = (Vec::new(), Card::default());
    for field in FIELDS {
        match (value_of(field.name), &field.form) {
            (Some(value), Form::Card(property)) => {
                card.properties.push(((*property).into(), value.into()))
            }
            (Some(value), Form::Own(_, read)) => attributes.extend(read(value).unwrap_or_default()),
            (None, _) => {}
        }
    }
    attributes.extend((!card.properties.is_empty()).then_some(Attribute::Card(card)));
    attributes
}

/// The user's word for a vCard property.
pub(super) fn card_field(property: &str) -> Option<&'static str> {
    let is_it = |field: &&Field| matches!(field.form, Form::Card(own) if own == property);
    FIELDS.iter().find(is_it).map(|field| field.name)
}

const fn own(
    name: &'static str,
    form: &'static str,
    read: fn(&str) -> Option<Vec<Attribute>>,
) -> Field {
    Field {
        name,
        form: Form::Own(form, read),
    }
}

const fn card(name: &'static str, property: &'static str) -> Field {
    Field {
        name,
        form: Form::Card(property),
    }
}

fn words(text: &str) -> impl Iterator<Item = &str> {
    text.split([' ', ',']).filter(|word| !word.is_empty())
}

fn mood(text: &str) -> Option<Vec<Attribute>> {
    let moods = words(text)
        .map(str::to_ascii_uppercase)
        .filter(|word| word != "NORMAL");
    Some(vec![Attribute::Mood(
        moods
            .map(|word| Mood::from_name(&word))
            .collect::<Option<_>>()?,
    )])
}

fn contact(text: &str) -> Option<Vec<Attribute>> {
    let ways = words(text).map(|word| Contact::from_name(&word.to_ascii_uppercase()));
    Some(vec![Attribute::Contact(ways.collect::<Option<_>>()?)])
}

fn time_zone(text: &str) -> Option<Vec<Attribute>> {
    let valid = matches!(
        text.as_bytes(),
        b"Z" | [
            b'+' | b'-',
            b'0' | b'1',
            b'0'..=b'9',
            b':',
            b'0'..=b'5',
            b'0'..=b'9'
        ]
    );
    valid.then(|| vec![Attribute::TimeZone(text.into())])
}

fn languages(text: &str) -> Option<Vec<Attribute>> {
    let language = |code: &str| {
        let valid = code.len() == 3 && code.bytes().all(|byte| byte.is_ascii_alphabetic());
        valid.then(|| Attribute::Language(code.to_ascii_lowercase()))
    };
    words(text).map(language).collect()
}

fn location(text: &str) -> Option<Vec<Attribute>> {
    let [latitude, longitude] = words(text).collect::<Vec<_>>().try_into().ok()?;
    let within = |degrees: &str, max| degrees.parse::<f64>().is_ok_and(|it| it.abs() <= max);
    (within(latitude, 90.0) && within(longitude, 180.0)).then(|| {
        vec![Attribute::Location {
            longitude: longitude.into(),
            latitude: latitude.into(),
            altitude: String::new(),
            accuracy: String::new(),
        }]
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn values_are_checked_against_their_form() {
        for (name, good, bad) in [
            ("mood", "Happy, sleepy", "happy hungry"),
            ("timezone", "-03:30", "Europe/Oslo"),
            ("language", "eng fin", "en"),
            ("contact", "chat", "pigeon"),
            ("location", "-33.9 151.2", "151.2 NaN"),
            ("note", "x", ""),
        ] {
            let field = field(name).unwrap();
            assert!(
                field.check(good).is_ok() && field.check(bad).is_err(),
                "{name}"
            );
        }
    }
}
