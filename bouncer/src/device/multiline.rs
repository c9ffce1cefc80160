//! Joins the lines of a `draft/multiline` batch into one message.

use irc::{LineTooLong, Message};

use crate::attached::{MULTILINE_BYTES, MULTILINE_LINES};
use crate::commands::Input;
use crate::voice::fail;

#[derive(Default)]
pub(super) struct Assembler(Option<Box<Batch>>);

#[derive(Default)]
struct Batch {
    reference: String,
    target: String,
    tags: irc::Tags,
    command: Option<String>,
    text: String,
    lines: usize,
    /// Reported once, when the batch ends.
    fault: Option<Message>,
}

impl Assembler {
    /// What a line gives the session: itself, a finished batch, or nothing yet.
    pub(super) fn take(&mut self, line: Result<Message, LineTooLong>) -> Option<Input> {
        let Ok(message) = line else {
            return Some(Input::TooLong);
        };
        if message.command == "BATCH" {
            return self.bracket(message);
        }
        let Some(reference) = message.tags.get("batch") else {
            return Some(Input::Line(message));
        };
        match self.0.as_mut().filter(|batch| batch.reference == reference) {
            Some(batch) if batch.fault.is_none() => batch.fault = batch.add(&message).err(),
            Some(_) => {}
            None => return Some(refuse(message.tags, "No such batch is open")),
        }
        None
    }

    fn bracket(&mut self, message: Message) -> Option<Input> {
        let words: Vec<&str> = message.params.iter().map(String::as_str).collect();
        match (
            words.first().and_then(|word| word.split_at_checked(1)),
            words.as_slice(),
        ) {
            (Some(("+", reference)), [_, "draft/multiline", target]) => {
                let batch = Batch {
                    reference: reference.to_owned(),
                    target: (*target).to_owned(),
                    tags: message.tags,
                    ..Batch::default()
                };
                let unfinished = self.0.replace(Box::new(batch))?;
                Some(refuse(unfinished.tags, "The batch was never closed"))
            }
            (Some(("-", reference)), _) => match self.0.take_if(|b| b.reference == reference) {
                Some(batch) => Some(batch.finish()),
                None => Some(refuse(message.tags, "No such batch is open")),
            },
            _ => {
                let reason = "Only draft/multiline batches are accepted";
                Some(Input::Refused(
                    message.tags,
                    fail("BATCH", "UNKNOWN_TYPE", &[], reason),
                ))
            }
        }
    }
}

impl Batch {
    fn add(&mut self, line: &Message) -> Result<(), Message> {
        let command = self.command.get_or_insert_with(|| line.command.clone());
        let ("PRIVMSG" | "NOTICE", true, [target, text]) = (
            command.as_str(),
            *command == line.command,
            line.params.as_slice(),
        ) else {
            return Err(invalid("A batch holds only PRIVMSG or only NOTICE"));
        };
        if !target.eq_ignore_ascii_case(&self.target) {
            let targets = [self.target.as_str(), target];
            return Err(fail(
                "BATCH",
                "MULTILINE_INVALID_TARGET",
                &targets,
                "Mixed targets",
            ));
        }
        let continues = line.tags.get("draft/multiline-concat").is_some();
        if continues && text.is_empty() {
            return Err(invalid("A blank line cannot be concatenated"));
        }
        if !continues && self.lines > 0 {
            self.text.push('\n');
        }
        self.text.push_str(text);
        self.lines += 1;
        let too_long = |code, limit: usize| {
            let limit = limit.to_string();
            Err(fail("BATCH", code, &[&limit], "The batch is too long"))
        };
        if self.text.len() > MULTILINE_BYTES {
            return too_long("MULTILINE_MAX_BYTES", MULTILINE_BYTES);
        }
        if self.lines > MULTILINE_LINES {
            return too_long("MULTILINE_MAX_LINES", MULTILINE_LINES);
        }
        Ok(())
    }

    fn finish(self) -> Input {
        match (self.fault, self.command) {
            (Some(fault), _) => Input::Refused(self.tags, fault),
            (None, Some(command)) if self.text.contains(|c| c != '\n') => {
                let mut message = Message::new(command).param(self.target).text(self.text);
                message.tags = self.tags;
                Input::Line(message)
            }
            _ => refuse(self.tags, "The batch holds no text"),
        }
    }
}

fn refuse(tags: irc::Tags, reason: &str) -> Input {
    Input::Refused(tags, invalid(reason))
}

fn invalid(reason: &str) -> Message {
    fail("BATCH", "MULTILINE_INVALID", &[], reason)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn assemble(lines: &[&str]) -> Message {
        let mut assembler = Assembler::default();
        let all = [
            &["@label=7 BATCH +a draft/multiline #c"],
            lines,
            &["BATCH -a"],
        ]
        .concat();
        let mut inputs = all
            .iter()
            .filter_map(|l| assembler.take(Ok(Message::parse(l).unwrap())));
        match (inputs.next(), inputs.next()) {
            (Some(Input::Line(message) | Input::Refused(_, message)), None) => message,
            _ => panic!("expected one result"),
        }
    }

    #[test]
    fn lines_become_one_message_with_the_label_of_the_batch() {
        let message = assemble(&[
            "@batch=a PRIVMSG #c :one",
            "@batch=a PRIVMSG #c :",
            "@batch=a PRIVMSG #C :tw",
            "@batch=a;draft/multiline-concat PRIVMSG #c :o",
        ]);
        assert_eq!(message.params, ["#c", "one\n\ntwo"]);
        assert_eq!(message.tags.get("label"), Some("7"));
    }

    #[test]
    fn a_faulty_batch_is_refused_once() {
        let line = "@batch=a PRIVMSG #c :x";
        for (lines, code) in [
            (
                vec![line, "@batch=a PRIVMSG #d :x", line],
                "MULTILINE_INVALID_TARGET",
            ),
            (vec![line, "@batch=a NOTICE #c :x"], "MULTILINE_INVALID"),
            (vec!["@batch=a PRIVMSG #c :"], "MULTILINE_INVALID"),
            (vec![line; MULTILINE_LINES + 9], "MULTILINE_MAX_LINES"),
        ] {
            assert_eq!(assemble(&lines).get(1), Some(code));
        }
    }
}
