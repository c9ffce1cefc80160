//! File names and media types, made safe to show. No name is ever part of a path.

use encoding_rs::{Encoding, UTF_8};

const MAX_NAME: usize = 120;
const MAX_SLUG: usize = 40;
const UNKNOWN_TYPE: &str = "application/octet-stream";

/// Common types that a browser may show, and their extensions.
const COMMON: &[(&str, &[&str])] = &[
    ("image/png", &["png"]),
    ("image/jpeg", &["jpg", "jpeg"]),
    ("image/gif", &["gif"]),
    ("image/webp", &["webp"]),
    ("image/avif", &["avif"]),
    ("image/apng", &["apng"]),
    ("image/bmp", &["bmp"]),
    ("image/heic", &["heic"]),
    ("image/jxl", &["jxl"]),
    ("audio/mpeg", &["mp3"]),
    ("audio/mp4", &["m4a"]),
    ("audio/aac", &["aac"]),
    ("audio/webm", &["weba"]),
    ("audio/ogg", &["ogg", "oga", "opus"]),
    ("audio/flac", &["flac"]),
    ("audio/wav", &["wav"]),
    ("video/mp4", &["mp4", "m4v"]),
    ("video/quicktime", &["mov"]),
    ("video/ogg", &["ogv"]),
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
                match COMMON
                    .iter()
                    .find(|(kind, _)| Some(*kind) == told.as_deref())
                {
                    Some((_, extensions)) => format!("file.{}", extensions[0]),
                    None => "file".to_owned(),
                }
            });
        let charset = media_type.and_then(charset);
        let media_type = told.unwrap_or_else(|| {
            let extension = split(&name).1.trim_start_matches('.').to_ascii_lowercase();
            let found = COMMON
                .iter()
                .find(|(_, extensions)| extensions.contains(&&*extension));
            found.map_or(UNKNOWN_TYPE, |(kind, _)| kind).to_owned()
        });
        let media_type = match charset.filter(|_| media_type.starts_with("text/")) {
            Some(charset) => format!("{media_type}; charset={charset}"),
            None => media_type,
        };
        Self { name, media_type }
    }

    /// The type under which a browser may show the file, if that can neither run a script nor have
    /// the browser fetch anything.
    pub(crate) fn shown_as(&self) -> Option<String> {
        let (essence, charset) =
            (self.media_type.split_once("; ")).unwrap_or((&self.media_type, "charset=utf-8"));
        let is_active = |kind: &str| ["xml", "svg", "mpegurl"].iter().any(|it| kind.contains(it));
        match essence.split_once('/')? {
            ("text", "plain" | "markdown" | "csv") => Some(format!("{essence}; {charset}")),
            ("image" | "audio" | "video", kind) if !is_active(kind) => Some(essence.to_owned()),
            ("application", "ogg") => Some(essence.to_owned()),
            _ => None,
        }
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

/// The character set that a media type names, if browsers know it and it is not UTF-8.
fn charset(media_type: &str) -> Option<&'static str> {
    let mut parameters = media_type.split(';').filter_map(|it| it.split_once('='));
    let (_, label) = parameters.find(|(key, _)| key.trim().eq_ignore_ascii_case("charset"))?;
    let found = Encoding::for_label_no_replacement(label.trim_matches([' ', '"']).as_bytes())?;
    (found != UTF_8).then(|| found.name())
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
    fn safe_types_are_shown_as_their_sender_described_them() {
        for (told, shown) in [
            ("audio/mp4", "audio/mp4"),
            ("Audio/X-M4A", "audio/x-m4a"),
            ("audio/webm;codecs=opus", "audio/webm"),
            ("video/quicktime", "video/quicktime"),
            ("image/heif", "image/heif"),
            ("text/markdown", "text/markdown; charset=utf-8"),
            (
                "text/plain;Charset=\"koi8-r\"",
                "text/plain; charset=KOI8-R",
            ),
        ] {
            let stored = Label::new(Some("a.html"), Some(told)).media_type;
            assert_eq!(Label::new(None, Some(&stored)).shown_as().unwrap(), shown);
        }
    }

    #[test]
    fn types_that_can_hold_a_script_are_not_shown() {
        for kind in [
            "text/html",
            "image/svg+xml",
            "application/pdf",
            "audio/x-mpegURL",
            "video/any+xml",
            "text/javascript; charset=koi8-r",
            "image/png\r\nx: y",
        ] {
            assert_eq!(Label::new(None, Some(kind)).shown_as(), None, "{kind}");
        }
        assert_eq!(Label::new(None, Some("IMAGE/GIF; a=b")).name, "file.gif");
    }
}
