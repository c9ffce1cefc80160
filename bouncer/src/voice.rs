//! The names under which the bouncer itself speaks to devices, and the lines that it starts.

use irc::Message;

/// The nick of its service. No SILC nick can hold a `*`.
pub(crate) const SERVICE: &str = "*silc";
pub(crate) const SERVICE_SOURCE: &str = "*silc!silc@silcbnc";

pub(crate) const STOPPING: &str = "the bouncer is stopping";
pub(crate) const MAX_REAL_NAME: usize = 256;
/// SILC takes a real name only when a session registers.
pub(crate) const REAL_NAME_WAITS: &str = "The new real name takes effect at the next fresh login, \
    which a restart that resumes is not. For one now, say: /msg *silc reconnect";

/// Starts a line from the bouncer itself. Its empty source is filled in by [`name_source`].
pub(crate) fn from_server(command: &str) -> Message {
    Message::new(command).source("")
}

/// Gives a line from the bouncer itself its source, `irc.name`, on its way to a device.
pub(crate) fn name_source(line: &mut Message, server: &str) {
    if let Some(source) = line.source.as_mut().filter(|it| it.is_empty()) {
        source.push_str(server);
    }
}

/// A list with an item on each line, or the words for an empty one.
pub(crate) fn lines_or(lines: impl IntoIterator<Item = String>, none: &str) -> String {
    let all = lines.into_iter().reduce(|all, line| all + "\n" + &line);
    all.unwrap_or_else(|| none.to_owned())
}

/// A standard reply that reports a failure.
pub(crate) fn fail(
    command: &str,
    code: &str,
    context: &[&str],
    text: impl Into<String>,
) -> Message {
    let words = [command, code].into_iter().chain(context.iter().copied());
    from_server("FAIL").params(words).text(text)
}
