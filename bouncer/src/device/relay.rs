//! A device that has logged in: passes its lines to its session.

use std::sync::Arc;
use std::time::Duration;

use irc::Message;
use tokio::io::AsyncRead;
use tokio::time::timeout;

use super::authenticate::Authenticator;
use super::multiline::Assembler;
use super::reader::Reader;
use crate::commands::{self, Input};
use crate::outbox::Outbox;
use crate::session::{Handle, Session};
use crate::{Bouncer, Origin};

/// The most lines in one turn of the session. A short command can have a long answer, and all
/// answers of a turn wait in memory for its end.
const LINES_PER_TURN: usize = 64;
/// The silence after which a device is pinged, and the further one after which it is dropped.
const IDLE: Duration = Duration::from_secs(60);
const IDLE_GRACE: Duration = Duration::from_secs(120);

/// What a login ends in.
pub(super) struct Attached {
    pub(super) session: Handle,
    pub(super) sasl: Authenticator,
    /// What the device said before, and only a session can carry out.
    pub(super) early: Vec<Input>,
}

impl Attached {
    /// Runs until the device goes.
    pub(super) async fn relay(
        &mut self,
        (bouncer, origin): (&Bouncer, &Origin),
        reader: &mut Reader<impl AsyncRead + Unpin>,
        outbox: &Arc<Outbox>,
    ) {
        let mut assembler = Assembler::default();
        loop {
            // A command that is this task's own work waits for the lines before it.
            let (mut inputs, mut own) = (std::mem::take(&mut self.early), None);
            while own.is_none()
                && inputs.len() < LINES_PER_TURN
                && let Some(line) = reader.next()
            {
                match assembler.take(line) {
                    Some(Input::Line(line)) if is_own_work(&line) => own = Some(line),
                    input => inputs.extend(input),
                }
            }
            let has_more = own.is_some() || inputs.len() == LINES_PER_TURN;
            if !inputs.is_empty() {
                let (bouncer, outbox) = (bouncer.clone(), outbox.clone());
                let run = move |it: &mut Session| commands::run(&bouncer, it, &outbox, inputs);
                if !self.session.call(run).await {
                    return;
                }
            }
            if let Some(line) = own {
                let work = Box::pin(self.carry_out((bouncer, origin), outbox, line));
                if timeout(IDLE_GRACE, work).await.is_err() {
                    return outbox.close("not reading");
                }
            }
            if has_more {
                continue;
            }
            let mut read = timeout(IDLE, reader.fill()).await;
            if read.is_err() {
                outbox.send(&Message::new("PING").text(bouncer.0.config.irc_name.as_str()));
                read = timeout(IDLE_GRACE, reader.fill()).await;
            }
            match read {
                Ok(true) => {}
                Ok(false) => return,
                Err(_) => return outbox.close("ping timeout"),
            }
        }
    }

    /// Closes the device after the answers to its earlier lines.
    pub(super) async fn leave(&self, outbox: &Arc<Outbox>, reason: String) {
        let outbox = outbox.clone();
        let close = move |it: &mut Session| it.close_device(&outbox, &reason);
        self.session.ask(close).await;
    }

    async fn carry_out(&mut self, place: (&Bouncer, &Origin), outbox: &Arc<Outbox>, line: Message) {
        match line.command.as_str() {
            "QUIT" => {
                let reason = format!("{} (your SILC session stays up)", farewell(&line));
                self.leave(outbox, reason).await;
            }
            "AUTHENTICATE" => self.authenticate(place, outbox, line).await,
            "CHATHISTORY" => commands::chathistory(&self.session, outbox, line).await,
            _ => commands::playback(&self.session, outbox, line).await,
        }
    }

    /// A failure leaves the device logged in, as it was.
    async fn authenticate(
        &mut self,
        place: (&Bouncer, &Origin),
        outbox: &Arc<Outbox>,
        line: Message,
    ) {
        let word = line.get(0).unwrap_or_default();
        let outcome = self.sasl.take(place.0, place.1, word).await;
        let device = outbox.clone();
        let answer = move |session: &mut Session| {
            let cx = session.cx();
            let ticket = cx.devices.open(cx.devices.behind(&device)?, &line.tags);
            for line in outcome.lines(cx.gateway.nick(), cx.gateway.source()) {
                cx.devices.reply(ticket, line);
            }
            cx.devices.done(ticket);
            Some(())
        };
        self.session.ask(answer).await;
    }
}

fn is_own_work(line: &Message) -> bool {
    match line.command.as_str() {
        "QUIT" | "CHATHISTORY" => true,
        "AUTHENTICATE" => line.get(0).is_some_and(|word| !word.is_empty()),
        _ => commands::words_for_playback(line).is_some(),
    }
}

/// The reason for closing after a QUIT.
pub(super) fn farewell(quit: &Message) -> String {
    match quit.get(0).filter(|reason| !reason.is_empty()) {
        Some(reason) => format!("Quit: {reason}"),
        None => "Quit".to_owned(),
    }
}
