//! The part of a welcome that differs from device to device.

use irc::numeric::RPL_ISUPPORT;
use irc::{Caps, Message};

use super::Cx;
use crate::attached::Negotiator;
use crate::labels::{self, Labels};
use crate::voice::{from_server, name_source};

impl Cx {
    /// Further ISUPPORT tokens, and the labels that the device follows.
    pub(crate) fn write_particulars(&self, caps: &Negotiator, may_upload: bool, out: &mut Vec<u8>) {
        let uploads = self.shared.shelf.url().filter(|_| may_upload);
        let uploads = uploads.map(|url| format!("soju.im/FILEHOST={url}/upload"));
        let vapid = self
            .vapid_token()
            .filter(|_| caps.enabled.contains(Caps::WEBPUSH));
        let mut lines = Vec::from_iter(self.isupport(vapid.into_iter().chain(uploads)));
        if caps.enabled.contains(Caps::METADATA | Caps::BATCH) {
            // The extension asks for the user's own keys, of which there are none.
            lines.push(from_server("BATCH").params(["+m", "metadata", self.gateway.nick()]));
            lines.push(from_server("BATCH").param("-m"));
        }
        if caps.enabled.contains(Caps::METADATA) {
            lines.extend(self.label_lines(caps.labels));
        }
        for mut line in lines {
            name_source(&mut line, self.shared.config.irc_name.as_str());
            line.write(out);
        }
    }

    pub(crate) fn vapid_token(&self) -> Option<String> {
        Some(format!("VAPID={}", self.shared.push.public_key()?))
    }

    /// `None` without any tokens.
    pub(crate) fn isupport(&self, tokens: impl IntoIterator<Item = String>) -> Option<Message> {
        let line = self.numeric(RPL_ISUPPORT).params(tokens);
        (line.params.len() > 1).then(|| line.text("are supported by this server"))
    }

    /// Tells which conversations have these labels.
    pub(crate) fn label_lines(&self, wanted: Labels) -> Vec<Message> {
        let (folders, mut lines) = (self.gateway.folders(), Vec::new());
        for (folder, has, name) in labels::all(&self.saved) {
            if let Some(name) = folders.name(folder, name) {
                lines.extend(wanted.among(has).lines(name, has));
            }
        }
        lines
    }
}
