//! Makes text of a whole MIME object, and puts what is not text on the shelf. It blocks.

use std::sync::Arc;

use bytesize::ByteSize;
use encoding_rs::Encoding;
use silc::mime::{self, Part};
use store::UserId;
use translate::MAX_TEXT;

use crate::cx::Cx;
use crate::shared::Shared;
use crate::shelf::{Label, Source};
use crate::voice::lines_or;

/// Longer text becomes a link.
const MAX_SHOWN: usize = MAX_TEXT / 4;

pub(crate) struct Opener {
    shared: Arc<Shared>,
    owner: UserId,
    /// The object came under a private key.
    sealed: bool,
}

impl Opener {
    pub(crate) fn new(cx: &Cx, sealed: bool) -> Self {
        let (shared, owner) = (cx.shared.clone(), cx.saved.user.id);
        Self {
            shared,
            owner,
            sealed,
        }
    }

    /// A whole MIME object as text, with a line and a link for each part that is not text.
    pub(crate) fn open(&self, object: &[u8]) -> String {
        let parts = match mime::parse(object) {
            Ok(parts) => parts,
            Err(error) => return self.keep_unread(object, error),
        };
        let mut room = MAX_SHOWN;
        let show = |mut part: Part| {
            if part.media_type == "text/plain" && !part.attachment {
                let text = self.decode(&part);
                if let Some(left) = room.checked_sub(text.len()) {
                    room = left;
                    return text.trim_end_matches(['\r', '\n']).to_owned();
                }
                part.data = text.into_bytes();
            }
            let label = Label::new(part.name.as_deref(), Some(&part.media_type));
            self.keep(label, &part.data)
        };
        let lines = parts.into_iter().map(show).filter(|it| !it.is_empty());
        lines_or(lines, "(an empty MIME message)")
    }

    fn decode(&self, part: &Part) -> String {
        let named = part.charset.as_deref().map(str::as_bytes);
        match named.and_then(Encoding::for_label_no_replacement) {
            Some(encoding) => encoding.decode(&part.data).0.into(),
            None => self.shared.charset().decode(&part.data).into(),
        }
    }

    /// What cannot be opened is kept as it came.
    pub(crate) fn keep_unread(&self, object: &[u8], error: mime::Error) -> String {
        let kept = self.keep(Label::new(Some("message.mime"), None), object);
        format!("{kept} (a MIME message that was not opened: {error})")
    }

    fn keep(&self, label: Label, data: &[u8]) -> String {
        let source = if self.sealed {
            Source::SealedMessage
        } else {
            Source::Message
        };
        let shelf = &self.shared.shelf;
        match shelf.put(self.owner, source, label.clone(), data) {
            Ok(file) => shelf.announce(&file),
            Err(error) => {
                let (Label { name, media_type }, size) = (label, ByteSize(data.len() as u64));
                format!("[file] {name} ({media_type}, {size}) was not kept: {error}")
            }
        }
    }
}
