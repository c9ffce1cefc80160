//! File names and media types, made safe to show. No name is ever part of a path.

const MAX_NAME: usize = 120;
const MAX_SLUG: usize = 40;
const UNKNOWN_TYPE: &str = "application/octet-stream";

/// The types that a browser may show, since none can hold a script, and their extensions.
const PASSIVE: &[(&str, &[&str])] = &[
    ("image/png", &["png"]),
    ("image/jpeg", &["jpg", "jpeg"]),
    ("image/gif", &["gif"]),
    ("image/webp", &["webp"]),
    ("image/avif", &["avif"]),
    ("audio/mpeg", &["mp3"]),
    ("audio/ogg", &["ogg", "opus"]),
    ("audio/flac", &["flac"]),
    ("audio/wav", &["wav"]),
    ("video/mp4", &["mp4"]),
    ("video/webm", &["webm"]),
    ("text/plain", &["txt", "log"]),
];

/// What a file is called and what it is said to be.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Label {
    pub(crate) name: String,
    pub(crate) media_type: String,
}

impl Label {
    /// From a sender's word. Each of the two is guessed from the other where it is missing.
    pub(crate) fn new(name: Option<&str>, media_type: Option<&str>) -> Self {
        // The second is what curl sends when it is told nothing.
        let vague = [UNKNOWN_TYPE, "application/x-www-form-urlencoded"];
        let told = media_type
            .map(silc::mime::media_type)
            .filter(|it| !vague.contains(&&**it));
        let name = name
            .map(clean)
            .filter(|name| !name.is_empty())
            .unwrap_or_else(|| {
                match PASSIVE
                    .iter()
                    .find(|(kind, _)| Some(*kind) == told.as_deref())
                {
                    Some((_, extensions)) => format!("file.{}", extensions[0]),
                    None => "file".to_owned(),
                }
            });
        let media_type = told.unwrap_or_else(|| {
            let extension = split(&name).1.trim_start_matches('.').to_ascii_lowercase();
            let found = PASSIVE
                .iter()
                .find(|(_, extensions)| extensions.contains(&&*extension));
            found.map_or(UNKNOWN_TYPE, |(kind, _)| kind).to_owned()
        });
        Self { name, media_type }
    }

    pub(crate) fn is_passive(&self) -> bool {
        PASSIVE.iter().any(|(kind, _)| *kind == self.media_type)
    }

    /// A short form of the name that needs no escaping in a link or a header.
    pub(crate) fn slug(&self) -> String {
        let plain = |c: char| {
            if c.is_ascii_alphanumeric() || "-.".contains(c) {
                c
            } else {
                '_'
            }
        };
        shorten(&self.name.chars().map(plain).collect::<String>(), MAX_SLUG)
    }
}

/// The last component, without what could hide or disguise the rest.
fn clean(name: &str) -> String {
    let last = name.rsplit(['/', '\\']).next().unwrap_or_default();
    let is_hidden = |c: char| {
        c.is_control()
            || matches!(c, '\u{61c}' | '\u{200b}'..='\u{200f}' | '\u{2028}'..='\u{202e}')
            || matches!(c, '\u{2060}'..='\u{2069}' | '\u{feff}')
    };
    shorten(
        last.replace(is_hidden, "_").trim_matches(['.', ' ']),
        MAX_NAME,
    )
}

fn shorten(name: &str, max: usize) -> String {
    let (stem, extension) = split(name);
    [
        &stem[..stem.floor_char_boundary(max - extension.len())],
        extension,
    ]
    .concat()
}

/// The extension keeps its dot.
fn split(name: &str) -> (&str, &str) {
    name.split_at(
        name.rfind('.')
            .filter(|dot| name.len() - dot <= 10)
            .unwrap_or(name.len()),
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_lose_their_directories_and_disguises() {
        for (given, name, slug) in [
            ("../../a b.png", "a b.png", "a_b.png"),
            (r"C:\x\.profile", "profile", "profile"),
            ("..", "file", "file"),
            ("a\r\n\u{202e}é.exe", "a___é.exe", "a____.exe"),
        ] {
            let label = Label::new(Some(given), None);
            assert_eq!((&*label.name, &*label.slug()), (name, slug));
        }
    }

    #[test]
    fn a_long_name_keeps_its_extension() {
        let label = Label::new(Some(&("é".repeat(200) + ".PNG")), None);
        assert_eq!((label.name.len(), label.slug().len()), (MAX_NAME, MAX_SLUG));
        assert!(label.slug().ends_with(".PNG") && label.media_type == "image/png");
    }

    #[test]
    fn types_that_can_hold_a_script_are_not_passive() {
        for kind in [
            "text/html",
            "image/svg+xml",
            "application/pdf",
            "image/png\r\nx: y",
        ] {
            assert!(!Label::new(None, Some(kind)).is_passive(), "{kind}");
        }
        assert_eq!(Label::new(None, Some("IMAGE/GIF; a=b")).name, "file.gif");
    }
}
